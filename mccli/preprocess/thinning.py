"""Thins a scene to the spacing that its network works at."""

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import Points, spread_rows
from mccli.memory import BLOCK
from mccli.preprocess.items import check_shape


def in_metres(xyz: Points, metres: float) -> Floats:
    """Around their middle, so that single precision keeps the detail of map coordinates."""
    middle = np.median(spread_rows(xyz, 50_000), axis=0)
    local = np.empty(xyz.shape, np.float32)
    for start in range(0, len(xyz), BLOCK):
        block = slice(start, start + BLOCK)
        local[block] = np.clip((xyz[block] - middle) * metres, -1e9, 1e9)
    return local


def thinned(
    xyz: Points, metres: float, spacing: float, seed: int
) -> tuple[Floats, NDArray[np.int32], NDArray[np.int32]]:
    """Points in metres around their middle, their rows, and each input row's nearest among them."""
    local = in_metres(xyz, metres)
    check_shape(local)
    kept = ext.poisson_disk(local, spacing, seed=seed)
    rows = np.flatnonzero(kept).astype(np.int32)
    rows = rows[ext.spatial_order(local.take(rows, axis=0))]
    points, nearest = local.take(rows, axis=0), np.empty(len(xyz), np.int32)
    nearest[rows] = np.arange(len(rows), dtype=np.int32)
    if not kept.all():
        nearest[~kept] = ext.KdTree(points).nearest(local[~kept])[0][:, 0]
    return points, rows, nearest


class Thinner:
    """Thins points that come in batches, and holds only those that it keeps."""

    def __init__(self, spacing: float, seed: int) -> None:
        self._spacing, self._seed = spacing, seed
        self._kept: Floats = np.empty((0, 3), np.float32)

    def add(self, points: Floats) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
        """The rows that it keeps, and for each point the number of a kept one near it."""
        points = np.ascontiguousarray(points)
        if not (len(self._kept) and len(points)):
            return self._thin(points)
        found, distances = ext.KdTree(self._kept).nearest(points)
        nearest, apart = found[:, 0], np.flatnonzero(distances[:, 0] >= self._spacing)
        rows, nearest[apart] = self._thin(points[apart])
        return apart[rows], nearest

    def _thin(self, points: Floats) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
        nearest = ext.poisson_nearest(points, self._spacing, seed=self._seed)
        rows = np.flatnonzero(nearest == np.arange(len(points), dtype=np.int32))
        rows = rows[ext.spatial_order(points.take(rows, axis=0))]
        numbers = np.empty(len(points), np.int32)
        numbers[rows] = len(self._kept) + np.arange(len(rows), dtype=np.int32)
        self._kept = np.concatenate([self._kept, points.take(rows, axis=0)])
        return rows, numbers[nearest]
