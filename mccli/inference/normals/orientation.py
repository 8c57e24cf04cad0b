"""Chooses the sign of each normal."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.ext.surface import Floats, Rows
from mccli.geometry import Points
from mccli.memory import BLOCK
from mccli.sampling.surface import NEIGHBOURS

MOST_POINTS = 250_000  # that signs spread over; the others follow their nearest


def _dots(a: Points, b: Points) -> Points:
    return np.asarray(np.einsum("...j,...j->...", a, b))


def flipped_where(normals: Floats, evidence: Points) -> Floats:
    return np.where(evidence[:, None] < 0, -normals, normals)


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
    if len(rows) > MOST_POINTS:
        rows = rows[ext.poisson_count(points[rows], MOST_POINTS, seed=seed)[0]]
    rows = rows[ext.spatial_order(points[rows])]
    guides, guide_normals = points[rows], normals[rows]
    neighbours = ext.KdTree(guides).nearest(guides, NEIGHBOURS)[0]
    guide_normals *= signs(guides, guide_normals, neighbours)[:, None]
    result, others = np.empty_like(normals), np.ones(len(points), np.bool_)
    result[rows], others[rows] = guide_normals, False
    if others.any():
        result[others] = like_nearest(normals[others], points[others], guides, guide_normals)
    return result
