"""Tells a scan's inliers from the few points far outside it, as were seen through a window."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.geometry import Points, bounds, core_of, diagonal, spread_rows

SAMPLE = 20_000
# In radii of the cloud's core.
SPACING, WIDEST_GAP = 0.25, 0.6
LEAST_PIECE, LEAST_BODY = 0.08, 0.88  # shares of the points
LEAST_GROWTH = 1.6  # of the diagonal, by what lies outside


@dataclass(frozen=True)
class Inliers:
    """A box around the large connected pieces."""

    low: Points
    high: Points

    def holds(self, points: Points) -> NDArray[np.bool_]:
        return np.asarray(((points >= self.low) & (points <= self.high)).all(axis=1))


def find_inliers(xyz: Points) -> Inliers | None:
    """None if that is the whole scan, or nearly as large."""
    sample = spread_rows(xyz, SAMPLE)
    middle, radius = core_of(sample)
    with np.errstate(over="ignore"):
        local = np.clip((sample - middle) / radius, -1e3, 1e3).astype(np.float32)
    tree = ext.KdTree(local[ext.poisson_disk(local, SPACING)])
    rows, distances = tree.nearest(tree.points, 24)
    pieces = ext.connected_pieces(rows, distances < WIDEST_GAP)[tree.nearest(local)[0][:, 0]]
    is_main = np.bincount(pieces)[pieces] > LEAST_PIECE * len(local)
    if is_main.mean() < LEAST_BODY or diagonal(local) <= LEAST_GROWTH * diagonal(local[is_main]):
        return None
    low, high = bounds(sample[is_main])
    return Inliers(low - SPACING * radius, high + SPACING * radius)


def without_outliers(xyz: Points) -> Points:
    inliers = find_inliers(xyz)
    return xyz if inliers is None else xyz[inliers.holds(xyz)]
