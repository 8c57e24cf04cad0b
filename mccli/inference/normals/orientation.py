"""Chooses the sign of each normal."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.cloud import Column
from mccli.ext.surface import Floats, Rows
from mccli.geometry import Points
from mccli.memory import BLOCK
from mccli.sampling.surface import NEIGHBOURS

MOST_POINTS = 250_000  # that signs spread over; the others follow their nearest
# From this size on, a run of points in spatial order that lie on one plane counts as one point.
FEWEST_GROUPED, RUN = 150_000, 4


def _dots(a: Points, b: Points) -> Points:
    return np.asarray(np.einsum("...j,...j->...", a, b))


def flipped_where(normals: Floats, evidence: Points) -> Floats:
    return normals * np.where(evidence < 0, np.float32(-1), np.float32(1))[:, None]


def towards(normals: Floats, xyz: Points, viewpoints: Points) -> Floats:
    return flipped_where(normals, _dots(normals, viewpoints - xyz))


def like_nearest(normals: Floats, points: Floats, guides: Floats, guide_normals: Points) -> Floats:
    """Follow oriented points nearby: those on a point's own tangent plane most of all."""
    tree, result = ext.KdTree(guides), np.empty_like(normals)
    for start in range(0, len(points), BLOCK):
        block = slice(start, start + BLOCK)
        rows, distances = tree.nearest(points[block], 4)
        own = normals[block, None]
        heights = np.abs(_dots(guides[rows] - points[block, None], own)) / (
            distances[:, -1:] + 1e-30
        )
        votes = _dots(guide_normals[rows], own) / (0.1 + heights)
        result[block] = flipped_where(normals[block], votes.sum(axis=1))
    return result


def outward(normals: Floats, points: Floats, distinct: NDArray[np.bool_], seed: int) -> Floats:
    """Consistent, outward on closed pieces, and upward on flat open ones."""
    return _spread(partial(ext.orient, up=(0, 0, 1)), normals, points, distinct, seed)


def inward(normals: Floats, points: Floats, distinct: NDArray[np.bool_], seed: int) -> Floats:
    """Consistent, and facing the free space inside: into a room, and out of its furniture."""
    return _spread(ext.orient_inward, normals, points, distinct, seed)


def _spread(
    signs: Callable[[Floats, Floats, Rows], Floats],
    normals: Floats,
    points: Floats,
    distinct: NDArray[np.bool_],
    seed: int,
) -> Floats:
    rows = np.flatnonzero(distinct)
    runs = np.empty((0, RUN), np.intp)
    if len(rows) >= FEWEST_GROUPED:
        runs = _flat_runs(normals, points, rows[ext.spatial_order(points.take(rows, axis=0))])
    is_free = np.ones(len(points), np.bool_)
    is_free[runs[:, 1:]] = False
    rows = rows[is_free[rows]]
    if len(rows) > MOST_POINTS:
        rows = rows[ext.poisson_count(points[rows], MOST_POINTS, seed=seed)[0]]
    rows = rows[ext.spatial_order(points[rows])]
    guides, guide_normals = points[rows], normals[rows]
    neighbours = ext.KdTree(guides).nearest(guides, NEIGHBOURS)[0]
    guide_normals *= signs(guides, guide_normals, neighbours)[:, None]
    result = np.empty_like(normals)
    result[rows], is_free[rows] = guide_normals, False
    if is_free.any():
        result[is_free] = like_nearest(normals[is_free], points[is_free], guides, guide_normals)
    first = result.take(runs[:, 0], axis=0)
    for others in runs.T[1:]:
        own = normals.take(others, axis=0)
        result[others] = flipped_where(own, _dots(own, first))
    return result


def _flat_runs(normals: Floats, points: Floats, order: Column) -> Column:
    """[runs, RUN]: the rows of those runs whose points all lie and face along the first's plane."""
    runs = order[: len(order) // RUN * RUN].reshape(-1, RUN)
    first, normal = points.take(runs[:, 0], axis=0), normals.take(runs[:, 0], axis=0)
    is_flat = np.ones(len(runs), np.bool_)
    for others in runs.T[1:]:
        offsets = points.take(others, axis=0) - first
        is_flat &= np.abs(_dots(normals.take(others, axis=0), normal)) > 0.98
        is_flat &= _dots(offsets, normal) ** 2 < 0.04 * _dots(offsets, offsets)
    return runs[is_flat]
