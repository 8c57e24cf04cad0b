"""Estimates the scale of a room from what is alike in most: the heights of ceilings and tables."""

import numpy as np

from mccli import ext
from mccli.compat.room_heights import room_heights
from mccli.ext.surface import Floats
from mccli.units import UNITS

CEILING, TABLE, PARTIAL_VIEW = 2.75, 0.74, 2.3  # metres high, as a rule
# The heights, in metres, at which a usual unit is believed: with a ceiling, and without.
_BELIEVED = {
    "m": ((2.0, 6.6), (0.25, 5.5)),
    "mm": ((2.0, 6.6), (0.5, 5.5)),
    "cm": ((2.1, 5.0), (0.8, 4.5)),
    "ft": ((2.3, 3.4), (1.7, 3.4)),
}


def _on_one_level(points: Floats, normals: Floats, height: float) -> tuple[Floats, Floats] | None:
    """Rooms of one height on a slope or at split levels, each column moved down to its floor."""
    cells = np.unique(np.floor(points[:, :2] / (height / 8)) @ [1e6, 1], return_inverse=True)[1]
    is_level = np.abs(normals[:, 2]) > 0.9
    floors, tops = np.full((2, cells.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(floors, cells[is_level], points[is_level, 2])
    np.maximum.at(tops, cells[is_level], points[is_level, 2])
    spans = tops - floors
    if (spans > 0.2 * height).mean() < 0.5:
        return None
    is_room = np.abs(spans / np.quantile(spans[spans > 0.2 * height], 0.6) - 1) < 0.1
    rows = is_room[cells]
    lowered = points[rows] - np.outer(floors[cells[rows]], (0, 0, 1))
    return (lowered.astype(np.float32), normals[rows]) if is_room.mean() > 0.4 else None


def metres_by_heights(points: Floats, unit: float) -> tuple[float, bool]:
    """The metres in a unit of the file, and whether tables bear that out.

    The points are an even sample with z up, and their own unit is `unit` of the file's.
    """
    low, high = np.quantile(points[:, 2], [0.003, 0.997]).tolist()
    if not high - low > 1e-4:
        return 1.0, False
    normals = ext.fit_planes(points, ext.KdTree(points).nearest(points, 10)[0])
    ceiling, table = room_heights(points, normals, low, high)
    if ceiling is None and (rooms := _on_one_level(points, normals, high - low)):
        ceiling = room_heights(*rooms, 0, float(rooms[0][:, 2].max()), needs_ceiling=True)[0]
    height = (ceiling or high - low) * unit
    estimate = (CEILING if ceiling else PARTIAL_VIEW) / height
    if table:
        estimate = estimate**0.25 * (TABLE / (table * unit)) ** 0.75
    for name, limits in _BELIEVED.items():
        least, most = limits[ceiling is None]
        leeway = 1.33 if name == "m" else 1.15
        suits_tables = not table or 1 / leeway < estimate / UNITS[name] < leeway
        if least <= height * UNITS[name] <= most and suits_tables:
            return UNITS[name], bool(table)
    return float(f"{estimate:.3g}"), bool(table)
