"""The heights of a room's ceiling and tables."""

import numpy as np

from mccli.ext.surface import Floats
from mccli.geometry import Points

BINS = 200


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
