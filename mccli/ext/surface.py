"""Nearest neighbours, and what follows from them: planes, visibility and orientation.

These run on the CPU, on finite NumPy points centred well enough for float32.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccli.ext import _cpu
from mccli.ext.batches import check_points

Floats = NDArray[np.float32]
Rows = NDArray[np.int32]


def _points(points: ArrayLike) -> Floats:
    dense = np.ascontiguousarray(points, np.float32)
    check_points(dense)
    return dense


class KdTree:
    def __init__(self, points: ArrayLike) -> None:
        self.points = _points(points)
        self.native = _cpu.KdTree(self.points)

    def nearest(self, queries: ArrayLike, k: int = 1) -> tuple[Rows, Floats]:
        """Rows and distances [queries, k], nearest first. Fewer than k if the tree is smaller."""
        queries = _points(queries)
        shape = (len(queries), min(k, len(self.points)))
        rows, distances = np.empty(shape, np.int32), np.empty(shape, np.float32)
        self.native.nearest(queries, rows, distances)
        return rows, distances


def spatial_order(points: ArrayLike) -> Rows:
    """An order of the rows in which neighbours lie close in memory."""
    points = _points(points)
    order = np.empty(len(points), np.int32)
    _cpu.spatial_order(points, order)
    return order


def fit_planes(points: ArrayLike, neighbours: Rows) -> Floats:
    """The unit normal, of either sign, of the least-squares plane through each row's points."""
    normals = np.empty((len(neighbours), 3), np.float32)
    _cpu.fit_planes(_points(points), np.ascontiguousarray(neighbours), normals)
    return normals


def fit_best_planes(
    points: ArrayLike, neighbours: Rows, fewest: int, power: float
) -> tuple[Floats, Floats]:
    """Normals from all of each row, or its first half, quarter and so on; and their doubts."""
    normals = np.empty((len(neighbours), 3), np.float32)
    doubts = np.empty(len(neighbours), np.float32)
    _cpu.fit_best_planes(_points(points), neighbours, fewest, power, normals, doubts)
    return normals, doubts


def connected_pieces(neighbours: Rows, is_linked: NDArray[np.bool_]) -> Rows:
    """Number the pieces, from 0, that the chosen links between points and neighbours make."""
    pieces = np.empty(len(neighbours), np.int32)
    _cpu.connected_pieces(np.where(is_linked, neighbours, np.int32(-1)), pieces)
    return pieces


def visible_from(
    points: ArrayLike, normals: ArrayLike, neighbours: Rows, view: ArrayLike
) -> NDArray[np.bool_]:
    """Mask the points that a distant viewer along the unit vector `view` sees."""
    visible = np.empty(len(neighbours), np.uint8)
    direction = np.asarray(view, np.float32)
    _cpu.visible_from(_points(points), _points(normals), neighbours, direction, visible)
    return visible.view(np.bool_)


def orient(points: ArrayLike, normals: ArrayLike, neighbours: Rows, up: ArrayLike) -> Floats:
    """Signs that make the normals consistent, and outward on closed pieces. Open ones face up."""
    signs = np.empty(len(neighbours), np.float32)
    direction = np.asarray(up, np.float32)
    _cpu.orient(_points(points), _points(normals), neighbours, direction, signs)
    return signs


def orient_inward(points: ArrayLike, normals: ArrayLike, neighbours: Rows) -> Floats:
    """Signs that make the normals face the free space inside, as a room's do."""
    signs = np.empty(len(neighbours), np.float32)
    _cpu.orient_inward(_points(points), _points(normals), neighbours, signs)
    return signs
