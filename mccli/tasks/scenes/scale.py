"""Estimates the scale of a room from what is alike in most: the heights of ceilings and tables."""

import numpy as np

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import Points
from mccli.units import UNITS

CEILING, TABLE, PARTIAL_VIEW = 2.75, 0.74, 2.3  # metres high, as a rule
BINS = 200
# The heights, in metres, at which a usual unit is believed: with a ceiling, and without.
_BELIEVED = {
    "m": ((2.0, 6.6), (0.25, 5.5)),
    "mm": ((2.0, 6.6), (0.5, 5.5)),
    "cm": ((2.1, 5.0), (0.8, 4.5)),
    "ft": ((2.3, 3.4), (1.7, 3.4)),
}


def _levels(heights: Floats, low: float, high: float) -> tuple[Points, Points]:
    """Where level surfaces gather, from the bottom up, and how many points each has."""
    step = (high - low) / BINS
    counts, edges = np.histogram(heights, BINS + 8, (low - 4 * step, high + 4 * step))
    sums = np.convolve(counts, np.ones(5), "same")
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(sums, 4), 9)
    peaks = np.flatnonzero((windows.argmax(axis=1) == 4) & (sums > 0))
    places = [np.median(heights[np.abs(heights - edges[p] - step / 2) <= 3 * step]) for p in peaks]
    return np.array(places), sums[peaks]


def _footprint(points: Floats, cell: float) -> set[float]:
    return set((np.floor(points[:, :2] / cell) @ np.array([1e6, 1])).tolist())


def _cover(points: Floats, level: Floats, heights: list[float], storey: float) -> float:
    """The share of the footprint that has level surfaces at all these heights."""
    sheets = (level[np.abs(level[:, 2] - height) < 0.04 * storey] for height in heights)
    shared = set.intersection(*(_footprint(sheet, storey / 5) for sheet in sheets))
    return len(shared) / len(_footprint(points, storey / 5))


def _ceiling(points: Floats, level: Floats, wide: Points, high: float) -> float | None:
    """Above the first of the `wide` levels. The top one of those lies high, unlike a table."""
    gaps, floor = np.diff(wide), wide[0]
    if len(gaps) == 0 or wide[-1] - floor < 0.6 * (high - floor):
        return None
    height = float(wide[1 + np.argmax(gaps > 0.6 * gaps.max())] - floor)
    return height if _cover(points, level, [floor, floor + height], height) > 0.25 else None


def _wall_tops(
    points: Floats, level: Floats, walls: Floats, floor: float, high: float
) -> float | None:
    """Walls that end at one height all round a floor have only lost their ceiling."""
    height = high - floor
    rims = walls[np.abs(walls[:, 2] - high) < 0.1 * height]
    if len(rims) <= 0.06 * len(walls):
        return None
    is_all_round = (np.ptp(rims[:, :2], axis=0) > 0.9 * np.ptp(walls[:, :2], axis=0)).all()
    return height if is_all_round and _cover(points, level, [floor], height) > 0.55 else None


def room_heights(
    points: Floats, normals: Floats, low: float, high: float, needs_ceiling: bool = False
) -> tuple[float | None, float | None]:
    """Of the lowest storey's ceiling and of its tables, where it clearly has them."""
    if not high - low > 1e-4:
        return None, None
    upness = np.abs(normals[:, 2])
    level, walls = points[upness > 0.9], points[upness < 0.3]
    places, sizes = _levels(level[:, 2], low, high)
    if len(places) == 0 or len(walls) < 0.15 * len(points):
        return None, None
    wide = places[sizes > 0.3 * sizes.max()]
    floor = float(wide[0])
    top = _ceiling(points, level, wide, high)
    if top is None and not needs_ceiling:
        top = _wall_tops(points, level, walls, floor, high)
    if top is None:
        return None, None
    is_table = (np.abs((places - floor) / top - 0.275) < 0.055) & (sizes > 0.07 * sizes.max())
    return top, float(places[np.argmax(sizes * is_table)] - floor) if is_table.any() else None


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
