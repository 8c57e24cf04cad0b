"""Checks the arguments that describe a batch of clouds."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccli.ext.place import Array

SEED_RANGE = 2**64


def check_points(points: Array) -> None:
    if points.ndim != 2 or points.shape[1] != 3:
        raise ValueError(f"points must be N×3, not {tuple(points.shape)}")


def cloud_starts(points: Array, starts: ArrayLike | None) -> NDArray[np.int64]:
    """The first row of each cloud, then the number of rows. None stands for a single cloud."""
    check_points(points)
    return np.ascontiguousarray([0, len(points)] if starts is None else starts, np.int64)


def cloud_radii(radius: ArrayLike, starts: NDArray[np.int64]) -> NDArray[np.float64]:
    radii = np.empty(len(starts) - 1)
    radii[:] = radius
    return radii
