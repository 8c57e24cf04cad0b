"""Puts a scene in the frame that networks work in: metres, z up, and the floor at 0."""

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.geometry import Points, spread_rows
from mccli.memory import BLOCK

POINTS_A_GRAIN = 7  # at most


def extents(points: Points) -> Points:
    """The sides of the box around all but stray points."""
    low, high = np.quantile(spread_rows(points, 50_000), [0.005, 0.995], axis=0)
    return np.asarray(high - low)


def on_floor(points: Points, apart: NDArray[np.bool_] | None = None) -> NDArray[np.float32]:
    """A scene with z up, moved so that the floor is at 0 and its middle at the origin."""
    sample = spread_rows(points if apart is None else points[~apart], 20_000)
    origin = [*np.median(sample[:, :2], axis=0), np.quantile(sample[:, 2], 0.01)]
    return np.asarray(points - origin, np.float32)


def crop_around(points: Points, centre: int, most: int, grain: float = 0) -> NDArray[np.intp]:
    """The `most` rows nearest to the row `centre`, as seen from above.

    With a grain, all the rows as far out as that many points of that spacing reach, since it is
    those that a network spends its time on.
    """
    if len(points) <= most:
        return np.arange(len(points))
    offsets = points[:, :2] - points[centre, :2]
    squares = np.einsum("ij,ij->i", offsets, offsets)
    limit = POINTS_A_GRAIN * most if grain else most
    rows = np.sort(np.argpartition(squares, min(limit, len(points) - 1))[:limit])
    if not grain:
        return rows
    coarse = np.sort(squares[rows[ext.poisson_disk(points.take(rows, axis=0), grain)]])
    return rows[squares[rows] <= coarse[most]] if len(coarse) > most else rows


def heights_above(ground: Points, points: Points, k: int = 1) -> NDArray[np.float32]:
    """Above the median of the k ground points that are nearest as seen from above."""
    flat = np.array([1, 1, 0], np.float32)
    tree, heights = ext.KdTree(ground * flat), np.empty(len(points), np.float32)
    for start in range(0, len(points), BLOCK):
        block = points[start : start + BLOCK]
        levels = np.sort(ground[:, 2][tree.nearest(block * flat, k)[0]], axis=1)
        heights[start : start + BLOCK] = block[:, 2] - levels[:, levels.shape[1] // 2]
    return heights
