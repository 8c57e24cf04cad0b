"""Judges whether the normals that a file came with can give the new ones their signs."""

import numpy as np

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import spread_rows
from mccli.sampling.surface import NEIGHBOURS

SAMPLE = 50_000
ALIKE = 0.7  # the cosine between normals that describe the same surface, however roughly
STEEPEST = 0.35  # the sine at which a link still runs along a surface, and not across a thin part
LEAST_SHARE = 0.8  # unoriented normals reach about a half


def are_consistent(stored: Floats, predicted: Floats, points: Floats) -> bool:
    """Whether these unit normals fit the surface, and most of each smooth region faces one way.

    Comparing neighbours is not enough: unoriented plane fits flip along only a few seams.
    """
    rows = np.flatnonzero(stored.any(axis=1))  # a zero is no normal
    if 2 * len(rows) < len(points):
        return False
    stored, predicted, points = (a[spread_rows(rows, SAMPLE)] for a in (stored, predicted, points))
    if np.median(np.abs(np.einsum("ij,ij->i", stored, predicted))) < ALIKE:
        return False
    links, lengths = ext.KdTree(points).nearest(points, NEIGHBOURS)
    cosines = np.einsum("ikj,ij->ik", stored[links], stored)
    heights = np.einsum("ikj,ij->ik", points[links] - points[:, None], stored)
    is_along = np.abs(heights) <= STEEPEST * lengths
    regions = ext.connected_pieces(links, is_along & (np.abs(cosines) > ALIKE))
    sides = ext.connected_pieces(links, is_along & (cosines > ALIKE))
    largest_side = np.zeros(regions.max() + 1, np.intp)
    np.maximum.at(largest_side, regions, np.bincount(sides)[sides])
    return bool(largest_side.sum() >= LEAST_SHARE * len(points))
