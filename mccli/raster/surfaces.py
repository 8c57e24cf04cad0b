"""The terrain, surface and canopy models, each made a block at a time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccli.ext.surface import Floats
from mccli.io.spool import Spool
from mccli.raster.blocks import BLOCK, POINT, STEPS, Key, Records, cells_of, window
from mccli.raster.kinds import GROUND, VEGETATION
from mccli.raster.tin import HALO, NARROW, BlockTin, cell_means

WIDEST_GAP = 50.0  # metres of terrain that are bridged where there are no points at all
GAP_SPACINGS = 8  # a narrower gap than so many spacings of the points is only chance
SHALLOWEST_PIT = 1.0  # metres; a lesser dip belongs to the crown


@dataclass(frozen=True)
class Cells:
    """Those of one raster."""

    low: tuple[int, int]  # the x and y of the first, and of the last
    high: tuple[int, int]
    metres: float  # in a cell's side
    z_metres: float
    spacing: float  # of the points, in cells

    def within(self, key: Key, halo: int) -> NDArray[np.bool_]:
        """Mask them in a block with its halo."""
        x, y = (
            (at >= self.low[axis]) & (at <= self.high[axis])
            for axis, at in enumerate(
                np.add.outer(np.multiply(key, BLOCK), range(-halo, BLOCK + halo))
            )
        )
        return np.asarray(y[:, None] & x)


class Surface:
    """The highest point in each cell. Small gaps are interpolated."""

    def __init__(self, points: Spool[Key], cells: Cells) -> None:
        self._cells = cells
        self._tops: Spool[Key] = Spool(np.float32)
        self._tin = BlockTin(0, 0)
        self.widest_gap = min(GAP_SPACINGS * max(cells.spacing, 1), NARROW)  # in cells
        for key in points:
            tops = _highest(points.parts(key))
            filled = np.flatnonzero(~np.isnan(tops))
            corners = np.zeros(len(filled), POINT)
            corners["x"], corners["y"] = _centres(filled, 0).T
            corners["z"] = tops[filled]
            self._tops.add(key, tops)
            self._tin.add(key, corners)

    def block(self, key: Key) -> Floats:
        tops = _with_halo(self._tops, key, 0)
        empty = np.flatnonzero(np.isnan(tops) & self._cells.within(key, 0))
        if len(empty):
            heights, gaps = self._tin.sample(key, _centres(empty, 0))
            tops.flat[empty] = np.where(gaps <= self.widest_gap, heights, np.nan)
        return tops


class Terrain:
    """A TIN of the ground, wherever the survey has points of any kind, and across its gaps."""

    def __init__(self, points: Spool[Key], cells: Cells) -> None:
        self._cells = cells
        self._filled: Spool[Key] = Spool(np.uint8)
        self._tin = BlockTin.for_ground(cells.metres, cells.z_metres)
        self._closing = min(math.ceil(GAP_SPACINGS * max(cells.spacing, 1) / 2), BLOCK // 8)
        self.widest_gap = max(WIDEST_GAP / cells.metres, GAP_SPACINGS * max(cells.spacing, 1))
        for key in points:
            filled = np.zeros(BLOCK**2, np.uint8)
            for part in points.parts(key):
                filled[cells_of(part)] = 1
            self._filled.add(key, filled)
            self._tin.add(key, cell_means(_of_kind(points, key, GROUND)))

    def block(self, key: Key) -> Floats:
        return self._terrain(key, 0)

    def _terrain(self, key: Key, halo: int) -> Floats:
        wanted = self._cells.within(key, halo)
        heights, gaps = self._tin.sample(key, _centres(np.flatnonzero(wanted), halo))
        filled = _with_halo(self._filled, key, halo + 2 * self._closing) == 1
        is_covered = _closed(filled, self._closing)[wanted] | (gaps <= self.widest_gap)
        terrain = np.full(wanted.shape, np.nan, np.float32)
        terrain[wanted] = np.where(is_covered, heights, np.nan)
        return terrain


class Canopy(Terrain):
    """The highest vegetation in each cell, above the terrain, and 0 where there is none.

    A pit is a cell in a crown whose pulses all went deep, or that had none. A morphological
    closing fills it, and moves neither a tree's top nor its outline.
    """

    def __init__(self, points: Spool[Key], cells: Cells) -> None:
        super().__init__(points, cells)
        self._tops: Spool[Key] = Spool(np.float32)
        self._radius = min(math.ceil(1.4 * cells.spacing), HALO // 2)
        self._shallowest = SHALLOWEST_PIT / cells.z_metres
        for key in points:
            self._tops.add(key, _highest(_of_kind(points, key, VEGETATION)))

    def block(self, key: Key) -> Floats:
        halo = 2 * self._radius
        terrain, inner = self._terrain(key, halo), np.s_[halo:-halo, halo:-halo]
        heights = np.fmax(_with_halo(self._tops, key, halo) - terrain, 0)
        closed, heights = _closed(heights, self._radius), heights[inner]
        heights = np.where(closed - heights > self._shallowest, closed, heights)
        return np.where(np.isnan(terrain[inner]), terrain[inner], heights)


SURFACES: dict[str, Callable[[Spool[Key], Cells], Surface | Terrain]] = {
    "terrain": Terrain,
    "surface": Surface,
    "canopy": Canopy,
}


def _of_kind(points: Spool[Key], key: Key, kind: int) -> Iterable[Records]:
    return (part.compress(part["kind"] == kind) for part in points.parts(key))


def _highest(parts: Iterable[Records]) -> Floats:
    tops = np.full(BLOCK**2, np.nan, np.float32)
    for points in parts:
        np.fmax.at(tops, cells_of(points), np.ascontiguousarray(points["z"]))
    return tops


def _centres(cells: NDArray[np.intp], halo: int) -> NDArray[np.int32]:
    """In steps from a block's corner, of cells in the flattened array of it and its halo."""
    y, x = np.divmod(cells.astype(np.int32), BLOCK + 2 * halo)
    return np.asarray((np.stack([x, y], axis=1) - halo) * STEPS + STEPS // 2)


def _with_halo(blocks: Spool[Key], key: Key, halo: int) -> Floats:
    side = BLOCK + 2 * halo
    return window(blocks.read, key[0] * BLOCK - halo, key[1] * BLOCK - halo, side, side)


def _closed(values: NDArray[Any], radius: int) -> NDArray[Any]:
    """The morphological closing by a square. The result lacks 2 × `radius` cells on every side."""
    for pick in (np.maximum, np.minimum):
        for _ in "xy":
            for _ in range(2 * radius):
                values = pick(values[:-1], values[1:])
            values = values.T
    return values
