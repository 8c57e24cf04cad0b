"""Normals from plane fits, each at the size that its point's surroundings support. No torch."""

import numpy as np

from mccli import ext
from mccli.ext.surface import Floats
from mccli.memory import BLOCK

NAME = "planes"
FEWEST, MOST = 12, 24  # points of one level in a fit
THINNING = 4  # from one level to the next
LEVELS = 5
# Doubts are about the squared errors of slopes. These lean them a little to the smaller fit.
POWER, LEVEL_FACTOR = 0.9, 1.15
SURE = 2e-4  # no larger fit is asked to better this
THICK = 0.1  # past this the points are a cloud of noise, not a sheet


def _fit(tree: ext.KdTree, queries: Floats) -> tuple[Floats, Floats]:
    return ext.fit_best_planes(tree.points, tree.nearest(queries, MOST)[0], FEWEST, POWER)


def _coarser(tree: ext.KdTree) -> Floats:
    """Means of a few points each, in which noise is less. The points are in spatial order."""
    rows = tree.nearest(tree.points[::THINNING], 2 * THINNING)[0]
    return tree.points.take(rows.T, axis=0).mean(axis=0)


def predict(surface: Floats, queries: Floats) -> Floats:
    """Unit normals at the queries. The points of `surface` must be distinct."""
    trees = [ext.KdTree(surface.take(ext.spatial_order(surface), axis=0))]
    result, order = np.empty_like(queries), ext.spatial_order(queries)
    for start in range(0, len(order), 8 * BLOCK):
        rows = order[start : start + 8 * BLOCK]
        points = queries.take(rows, axis=0)
        normals, doubts = _fit(trees[0], points)
        asked = np.flatnonzero(doubts > SURE)
        for level in range(1, LEVELS):
            if len(asked) == 0 or len(trees[level - 1].points) < 4 * THINNING * MOST:
                break
            if level == len(trees):
                trees.append(ext.KdTree(_coarser(trees[-1])))
            wider, wider_doubts = _fit(trees[level], points.take(asked, axis=0))
            wider_doubts *= LEVEL_FACTOR**level
            is_better = wider_doubts < doubts[asked]
            # In thick noise one level can be no better, and the next far better.
            goes_on = (wider_doubts > SURE) & (is_better | (doubts[asked] > THICK))
            normals[asked[is_better]], doubts[asked[is_better]] = (
                wider[is_better],
                wider_doubts[is_better],
            )
            asked = asked[goes_on]
        result[rows] = normals
    return result
