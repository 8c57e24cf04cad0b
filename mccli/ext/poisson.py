"""Poisson-disk and farthest-point sampling. Points must be finite."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccli.ext import _cpu
from mccli.ext.batches import SEED_RANGE, check_points, cloud_radii, cloud_starts
from mccli.ext.place import Array, Place
from mccli.ext.surface import Floats


def poisson_disk(
    points: Array, radius: ArrayLike, *, starts: ArrayLike | None = None, seed: int = 0
) -> Array:
    """Mask a maximal subset of each cloud in which no two points are closer than its radius."""
    place = Place(points)
    starts = cloud_starts(points, starts)
    points = place.dense(points, "float32" if points.dtype.itemsize == 4 else "float64")
    keep = place.empty((len(points),), "uint8")
    radii = cloud_radii(radius, starts)
    place.call("poisson_disk", points, starts, radii, seed % SEED_RANGE, keep)
    return keep != 0


def poisson_nearest(points: Floats, radius: float, *, seed: int = 0) -> NDArray[np.int32]:
    """For each point, the row of its nearest among those that `poisson_disk` keeps.

    A kept point gets its own row, so `nearest == np.arange(len(points))` is that function's mask.
    It runs on the CPU, in float32.
    """
    check_points(points)
    points, nearest = np.ascontiguousarray(points, np.float32), np.empty(len(points), np.int32)
    if not np.isfinite(points).all():
        raise ValueError("points must be finite")
    _cpu.poisson_nearest(points, radius, seed % SEED_RANGE, nearest)
    return nearest


def poisson_count(points: Array, count: int, *, seed: int = 0) -> tuple[NDArray[np.bool_], float]:
    """Mask exactly `count` points, and give the radius at which they are a maximal sample."""
    keep, radii = poisson_counts(points, count, seed=seed)
    return keep, float(radii[0])


def poisson_counts(
    points: Array, counts: ArrayLike, *, starts: ArrayLike | None = None, seed: int = 0
) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """`poisson_count` for each cloud of a batch. It runs on the CPU."""
    starts = cloud_starts(points, starts)
    points, keep = np.ascontiguousarray(points, np.float64), np.zeros(len(points), np.uint8)
    clouds = zip(pairwise(starts), np.broadcast_to(counts, len(starts) - 1).tolist(), strict=True)
    radii = [
        _cpu.poisson_count(points[begin:end], count, seed % SEED_RANGE, keep[begin:end])
        for (begin, end), count in clouds
    ]
    return keep.view(np.bool_), np.array(radii)


def farthest_points(points: Array, count: int, *, first: int = 0) -> NDArray[np.int32]:
    """Rows in the order picked, each the farthest from all before it."""
    check_points(points)
    picks = np.empty(count, np.int32)
    _cpu.farthest_points(np.ascontiguousarray(points, np.float32), first, picks)
    return picks
