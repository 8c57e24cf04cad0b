"""Tells whether a cloud is a room, whose normals should face inward."""

import numpy as np

from mccli import ext
from mccli.ext.surface import Floats
from mccli.preprocess.axes import square_axes
from mccli.preprocess.room_heights import room_heights

SAMPLE = 8000
LEAST_SQUARE = 0.5  # the share of a room's surface that faces along its axes
STOREY = (2.15, 6.0)  # metres


def _is_room(points: Floats, normals: Floats, unit: float) -> bool:
    """Of an even sample, square to its axes and with z up."""
    low, high = np.quantile(points, [0.003, 0.997], axis=0)
    height, table = room_heights(points, normals, low[2], high[2], needs_ceiling=True)
    if height is None:
        return False
    narrow, long = np.sort((high - low)[:2]) / height
    is_within = (np.minimum(points - low, high - points) > 0.08 * height).all(axis=1)
    is_furnished = np.mean(is_within & (np.abs(normals[:, 2]) > 0.9)) > 0.01
    is_corridor = narrow < 1.5 and long > 2 and is_within.mean() > 0.01
    has_recesses = long > 1.1 and np.mean(is_within & (np.abs(normals[:, :2]).max(1) > 0.94)) > 0.05
    if any(STOREY[0] < height * unit * metres < STOREY[1] for metres in (1, 0.001)):
        return bool(narrow > 0.4 and (is_furnished or is_corridor or has_recesses))
    walls = [
        np.abs(points[:, axis] - end[axis]) < 0.15 * height
        for axis in (0, 1)
        for end in (low, high)
    ]
    is_tall = all(np.ptp(points[wall, 2]) > 0.9 * height for wall in walls)
    return bool(table and is_furnished and is_tall and narrow > 0.8 and is_within.mean() < 0.3)


def looks_indoors(points: Floats, normals: Floats, unit: float) -> bool:
    """Whether it has a floor, walls and a ceiling, and a room's height or else a room's tables.

    `unit` is the length of these points' unit, in the file's.
    """
    if len(points) < 2000:
        return False
    rows = np.random.default_rng(0).integers(len(points), size=4 * SAMPLE)
    axes = square_axes(normals[rows[:2000]])
    if np.mean(np.abs(normals[rows] @ axes.T).max(axis=1) > 0.94) < LEAST_SQUARE:
        return False
    rows = np.unique(rows)
    rows = rows[ext.poisson_count(points[rows], min(len(rows), SAMPLE))[0]]
    for up in np.array([(0, 0, 1), (0, 1, 0), (0, -1, 0)]):
        turn = axes[np.argsort(np.abs(axes @ up))]
        turn = (turn * np.sign(turn[2] @ up)).astype(np.float32)
        if _is_room(points[rows] @ turn.T, normals[rows] @ turn.T, unit):
            return True
    return False
