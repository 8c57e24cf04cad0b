"""The height of points above the terrain."""

import numpy as np

from mccli.ext.surface import Floats
from mccli.geometry import Points
from mccli.raster.blocks import Key, Records, into_blocks
from mccli.raster.tin import BlockTin, cell_means

CELL = 0.5  # metres


def height_above_ground(points: Points, ground: Points, metres: float = 1.0) -> Floats:
    """Each point's z over the terrain that `rasterize` makes of `ground` with cells of 0.5 m.

    Both are [n, 3] with z up, in one unit of so many `metres`, which is the result's too. It is NaN
    for a row that is not finite, and where no ground lies within about 600 m.

    The cells lie on multiples of their size. So tiles that keep a common origin agree on a point,
    if each has the ground all around the gap that the point is in.
    """
    cell, tin = (CELL / metres, CELL / metres), BlockTin.for_ground(CELL, metres)
    ground = ground[np.isfinite(ground).all(axis=1)]
    for key, records, _ in into_blocks(ground, np.zeros(len(ground), np.uint8), cell):
        tin.add(key, cell_means([records]))

    heights = np.full(len(points), np.nan, np.float32)
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    for key, records, rows in into_blocks(points[finite], np.zeros(len(finite), np.uint8), cell):
        heights[finite[rows]] = heights_in_block(tin, key, records)
    return heights


def heights_in_block(tin: BlockTin, key: Key, records: Records) -> Floats:
    x, y, heights = records["x"], records["y"], records["z"].copy()
    order = np.argsort(y & 0xFF00 | x >> 8, kind="stable")  # neighbours share their triangles
    heights[order] -= tin.sample(key, np.stack([x[order], y[order]], axis=1).astype(np.int32))[0]
    return heights
