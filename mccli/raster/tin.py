"""A TIN of any size, triangulated a block at a time and without seams.

A block is triangulated with a buffer of its neighbours' points, which settles every triangle whose
circle is at most `NARROW` across. The corners of a wider one all lie on the rim of a gap, as around
a building or a lake. Such points are few, so they are fetched from much farther away.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.ext.surface import Floats
from mccli.io.spool import Spool
from mccli.raster.blocks import BLOCK, POINT, STEPS, Key, Records, cells_of, ring

NARROW = 32  # cells
HALO = 16  # the cells around a block that may be sampled with it
REACH = 600.0  # metres; wider than any roof
MOST_RINGS, MOST_RIM_POINTS = 32, 250_000  # these bound a block's work when cells are tiny

Vertices = tuple[NDArray[np.int32], Floats]  # places in steps from a block's corner, and heights


class BlockTin:
    def __init__(self, reach: float, steepest: float) -> None:
        """`reach` is in cells, and `steepest`, the slope to continue outwards, in z a cell."""
        self._rings = min(math.ceil(reach / BLOCK), MOST_RINGS)
        self._steepest = steepest / STEPS
        self._points: Spool[Key] = Spool(POINT)
        self._rims: Spool[Key] = Spool(POINT)

    @classmethod
    def for_ground(cls, cell_metres: float, z_metres: float) -> "BlockTin":
        return cls(REACH / cell_metres, cell_metres / z_metres)  # slopes of up to 45°

    def add(self, key: Key, points: Records) -> None:
        """Every block is added before any is sampled."""
        if len(points):
            self._points.add(key, points)

    def sample(self, key: Key, places: NDArray[np.int32]) -> tuple[Floats, Floats]:
        """The heights at places in steps from the block's corner, and their gaps' widths in cells.

        With no point in reach they are NaN and infinite.
        """
        parts, fetched = self._buffered(key), 0
        for distance in range(1, self._rings + 1):
            for other in filter(self._points.__contains__, ring(key, distance)):
                parts.append(_seen_from(key, other, self._rim(other)))
                fetched += len(parts[-1][1])
            if fetched > MOST_RIM_POINTS:
                break
        if not any(len(heights) for _, heights in parts):
            return np.full(len(places), np.nan, "f4"), np.full(len(places), np.inf, "f4")
        heights, gaps = _triangulated(parts).sample(places, STEPS, self._steepest)
        return heights, gaps / np.float32(STEPS)

    def _buffered(self, key: Key) -> list[Vertices]:
        """The block's own points come first."""
        parts, margin = [_seen_from(key, key, self._points.read(key))], (NARROW + HALO) * STEPS
        for other in ring(key, 1):
            places, heights = _seen_from(key, other, self._points.read(other))
            inside = (places >= -margin) & (places < BLOCK * STEPS + margin)
            rows = np.flatnonzero(inside[:, 0] & inside[:, 1])
            parts.append((places[rows], heights[rows]))
        return parts

    def _rim(self, key: Key) -> Records:
        if key not in self._rims:
            own = self._points.read(key)
            gaps = _triangulated(self._buffered(key)).gaps()[: len(own)]
            self._rims.add(key, own[gaps > NARROW * STEPS])
        return self._rims.read(key)


def _seen_from(key: Key, home: Key, points: Records) -> Vertices:
    places = np.empty((len(points), 2), np.int32)
    for axis, name in enumerate("xy"):
        places[:, axis] = points[name] + np.int32((home[axis] - key[axis]) * BLOCK * STEPS)
    return places, points["z"]


def _triangulated(parts: list[Vertices]) -> ext.Tin:
    return ext.Tin(*map(np.concatenate, zip(*parts, strict=True)))


def cell_means(parts: Iterable[Records]) -> Records:
    """One point for each cell of a block that has any: their mean, which stays on a slope."""
    counts, sums = np.zeros(BLOCK**2), np.zeros((3, BLOCK**2))
    for points in parts:
        cells = cells_of(points)
        counts += np.bincount(cells, minlength=BLOCK**2)
        for total, name in zip(sums, "xyz", strict=True):
            total += np.bincount(cells, points[name], BLOCK**2)
    filled = np.flatnonzero(counts)
    x, y, z = sums[:, filled] / counts[filled]
    means = np.zeros(len(filled), POINT)
    means["x"], means["y"], means["z"] = x.round(), y.round(), z
    return means
