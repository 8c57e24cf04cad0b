"""Finds a building's floors, so that each point's height can be taken from the one beneath it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.cloud import Column
from mccli.ext.surface import Floats
from mccli.memory import BLOCK

# All lengths are in metres.
GRAIN = 0.1
POINTS_A_SQUARE_METRE = 60  # at that grain
CELL = 1.0
LEAST_GALLERY, LEAST_FLOOR, LARGEST_TABLE = 1.2, 4.5, 15  # square metres
HEADROOM, TALLEST = 1.8, 5.0
THINNEST_SLAB, THICKEST_SLAB, DEEPEST_PLENUM = 0.04, 0.62, 1.5
OVERHANG = 1.2  # how far beyond its floor's points a storey reaches
UNEVENNESS = 0.15  # one floor that keeps within this of the lowest points is taken as flat
SUNKEN = 0.06  # under a floor that was seen, this is no longer its own noise
_FLAT = np.array([1, 1, 0], np.float32)


@dataclass(frozen=True)
class Storey:
    rows: Column
    floor: Floats  # the height of the floor under each row


@dataclass(frozen=True)
class _Sheet:
    """A connected level surface."""

    points: Floats
    cells: NDArray[np.int64]  # sorted
    heights: Column  # of each cell

    @classmethod
    def of(cls, points: Floats) -> "_Sheet":
        cells, owners = np.unique(_cells(points), return_inverse=True)
        return cls(points, cells, np.bincount(owners, points[:, 2]) / np.bincount(owners))

    def rises_above(self, other: "_Sheet") -> Column:
        """In each cell that the two share."""
        if self.cells[0] > other.cells[-1] or other.cells[0] > self.cells[-1]:
            return self.heights[:0]
        _, own, theirs = np.intersect1d(self.cells, other.cells, True, return_indices=True)
        return self.heights[own] - other.heights[theirs]


def _cells(points: Floats) -> NDArray[np.int64]:
    return np.floor(points[:, :2] / CELL).astype(np.int64) @ np.array([1 << 32, 1])


def _sheets(level: Floats) -> list[_Sheet]:
    """Those wide enough for a gallery, lowest first."""
    steep = level * np.array([1, 1, 6], np.float32)
    neighbours, distances = ext.KdTree(steep).nearest(steep, 8)
    steps = np.abs(level[neighbours, 2] - level[:, 2:])
    pieces = ext.connected_pieces(neighbours, (distances < 0.5) & (steps < THINNEST_SLAB))
    wide = np.flatnonzero(np.bincount(pieces) > LEAST_GALLERY * POINTS_A_SQUARE_METRE)
    sheets = [_Sheet.of(level[pieces == piece]) for piece in wide]
    return sorted(sheets, key=lambda sheet: float(sheet.heights.mean()))


class _Columns:
    """Points by the cell that they lie in."""

    def __init__(self, points: Floats) -> None:
        cells = _cells(points)
        order = np.argsort(cells, kind="stable")
        self._cells, self._heights = cells[order], points[order, 2]

    def count(self, sheet: _Sheet, lowest: float, highest: float) -> int:
        """Of those that lie between these heights above a sheet."""
        starts, ends = (np.searchsorted(self._cells, sheet.cells, s) for s in ("left", "right"))
        spans = zip(starts, ends, sheet.heights, strict=True)
        rises = np.concatenate([self._heights[start:end] - level for start, end, level in spans])
        return int(np.sum((lowest < rises) & (rises < highest)))


def _may_be_floor(sheet: _Sheet, level: _Columns, things: _Columns) -> bool:
    """Walls and furniture rise from a floor, and no other floor shows a table's height below."""
    if things.count(sheet, 0.3, 1.7) <= max(0.35 * things.count(sheet, -1.7, -0.3), 60):
        return False
    if len(sheet.points) > LARGEST_TABLE * POINTS_A_SQUARE_METRE:
        return True
    ceiling = level.count(sheet, -0.55, -THINNEST_SLAB)
    return level.count(sheet, -1.1, -0.55) < max(0.25 * len(sheet.points), ceiling)


def _is_ceiling_under(sheet: _Sheet, upper: _Sheet, is_above_a_floor: bool) -> bool:
    gaps = upper.rises_above(sheet)
    if len(gaps) < 0.3 * min(len(sheet.cells), len(upper.cells)):
        return False
    covers_all = len(gaps) > 0.9 * len(sheet.cells) and len(upper.points) > 0.6 * len(sheet.points)
    deepest = 0.35 if not is_above_a_floor else DEEPEST_PLENUM if covers_all else THICKEST_SLAB
    return bool(THINNEST_SLAB < np.median(gaps) < deepest)


def _is_wide_enough(sheet: _Sheet, lower: list[_Sheet]) -> bool:
    """A gallery may show little floor, but has a ceiling just under it. A bed has a floor there."""
    if len(sheet.points) > LEAST_FLOOR * POINTS_A_SQUARE_METRE:
        return True
    under = [s for s in lower if _is_ceiling_under(s, sheet, True)]
    if len(under) != 1 or len(sheet.points) < 0.15 * len(under[0].points):
        return False
    is_high = under[0].heights.mean() > lower[0].heights.mean() + HEADROOM
    return is_high and not any(_is_ceiling_under(s, under[0], True) for s in lower)


def _floors(points: Floats) -> list[Floats]:
    """The points of each storey's floors, from the bottom up."""
    coarse = points[ext.poisson_disk(points, GRAIN)]
    is_level = (
        np.abs(ext.fit_planes(points, ext.KdTree(points).nearest(coarse, 12)[0])[:, 2]) > 0.94
    )
    if not is_level.any():
        return []
    level, things = _Columns(coarse[is_level]), _Columns(coarse[~is_level])
    seen = _sheets(coarse[is_level])
    sheets = [
        sheet
        for number, sheet in enumerate(seen)
        if _is_wide_enough(sheet, seen[:number]) and _may_be_floor(sheet, level, things)
    ]
    floors: list[tuple[int, _Sheet]] = []
    for number, sheet in enumerate(sheets):
        storey, is_furniture = 0, False
        for lower_storey, lower in floors:
            if len(rises := sheet.rises_above(lower)) == 0:
                continue
            rise = float(np.median(rises))
            storey = max(storey, lower_storey + (rise > HEADROOM))
            stands_on_it = len(rises) > 0.5 * len(sheet.cells) and 0.2 < rise <= HEADROOM
            is_furniture |= stands_on_it and len(sheet.points) < 1.5 * len(lower.points)
        higher = sheets[number + 1 :]
        if not (is_furniture or any(_is_ceiling_under(sheet, s, storey > 0) for s in higher)):
            floors.append((storey, sheet))
    numbers = sorted({storey for storey, _ in floors})
    return [np.concatenate([s.points for n, s in floors if n == number]) for number in numbers]


def _beneath(floor: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The height of the floor's nearest part as seen from above, and how far aside that is."""
    tree = ext.KdTree(floor * _FLAT)
    smooth = np.median(floor[:, 2][tree.nearest(tree.points, 25)[0]], axis=1)
    heights, distances = np.empty((2, len(points)), np.float32)
    for start in range(0, len(points), BLOCK):
        block = slice(start, start + BLOCK)
        rows, found = tree.nearest(points[block] * _FLAT)
        heights[block], distances[block] = smooth[rows[:, 0]], found[:, 0]
    return heights, distances


def _alone(points: Floats, rows: Column, floor: float) -> Storey:
    return Storey(rows, np.full(len(rows), floor, points.dtype))


def storeys(points: Floats, apart: NDArray[np.bool_] | None = None) -> list[Storey]:
    """Of points from `on_floor`. None are needed where one flat floor lies at 0, or none is seen.

    What lies under every floor, such as a reflection, is a storey of its own, and so is `apart`.
    """
    if apart is not None:
        inside, outside = np.flatnonzero(~apart), np.flatnonzero(apart)
        own = [Storey(inside[storey.rows], storey.floor) for storey in storeys(points[inside])]
        rest = _alone(points, outside, float(np.quantile(points[outside, 2], 0.01)))
        return [*(own or [_alone(points, inside, 0)]), rest]
    floors = _floors(points)
    if not floors:
        return []
    if len(floors) == 1 and np.quantile(np.abs(floors[0][:, 2]), 0.98) < UNEVENNESS:
        return []
    numbers, z = np.zeros(len(points), np.int32), points[:, 2]
    levels, aside = _beneath(floors[0], points)
    numbers[z < levels - np.where(aside < 2 * GRAIN, SUNKEN, 2 * UNEVENNESS)] = -1
    for number, floor in enumerate(floors[1:], 1):
        heights, distances = _beneath(floor, points)
        # Far above the last floor, a point is on this one even where none of it was seen.
        is_near = (distances < aside + OVERHANG) | (z > levels + TALLEST)
        is_on = is_near & (z > heights - 1.5 * THINNEST_SLAB)
        numbers[is_on], levels[is_on], aside[is_on] = number, heights[is_on], distances[is_on]
    if (numbers < 0).any():
        levels[numbers < 0] = np.quantile(z[numbers < 0], 0.01)
    groups = (np.flatnonzero(numbers == number) for number in np.unique(numbers))
    return [Storey(rows, levels[rows]) for rows in groups]
