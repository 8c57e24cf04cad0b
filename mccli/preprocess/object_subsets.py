"""The subsets of an object's points that a network sees, one for each vote."""

import numpy as np

from mccli import ext
from mccli.ext.surface import Floats
from mccli.preprocess.items import check_shape
from mccli.preprocess.object_frame import MIRRORS


def without_far_points(local: Floats) -> Floats:
    """Drop the few points beyond a wide gap, which would shrink the rest to a dot."""
    reach = np.abs(local).max(axis=1)
    outer = np.sort(reach[reach >= 1])  # `to_local` leaves nine tenths within 1
    gaps = np.flatnonzero(outer[1:] > 2 * outer[:-1])
    return local[reach <= outer[gaps[0]]] if len(gaps) else local


def subsets(local: Floats, size: int, seed: int) -> list[Floats]:
    """For each vote, about `size` points as training had them: random, but evenly likely."""
    check_shape(local)
    points = without_far_points(local)
    if len(points) <= 1.5 * size:
        # More votes on the same points help a sparse cloud, and cost it little.
        return [points] * (len(MIRRORS) if len(points) <= 0.75 * size else 2)
    rng = np.random.default_rng(seed)
    if len(points) > 200 * size:
        points = points[ext.poisson_disk(points, 0.002, seed=seed)]
    keep, spacing = ext.poisson_count(points, min(len(points), 5 * size), seed=seed)
    pool = points[keep] if spacing > 0 else np.unique(points, axis=0)
    pool = pool[np.lexsort(pool.T)]  # so that the order of the rows does not matter
    # Thinning keeps every speck of noise, so lone points go.
    reach = ext.KdTree(pool).nearest(pool, 5)[1][:, -1]
    pool = rng.permutation(pool[reach <= 4 * np.quantile(reach, 0.8)])
    return [np.roll(pool, -vote * size, axis=0)[:size] for vote in range(len(MIRRORS))]
