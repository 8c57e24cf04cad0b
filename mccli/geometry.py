"""Bounds, centring and axes: the small geometry that several stages share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Points: TypeAlias = NDArray[np.floating[Any]]

# Rotations that take each axis to +z.
UP_AXES = {
    "z": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "y": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
    "x": ((0, 1, 0), (0, 0, 1), (1, 0, 0)),
    "-z": ((1, 0, 0), (0, -1, 0), (0, 0, -1)),
    "-y": ((1, 0, 0), (0, 0, 1), (0, -1, 0)),
    "-x": ((0, 1, 0), (0, 0, -1), (-1, 0, 0)),
}

# Past this many core sizes from the middle, float32 squares would overflow.
FARTHEST = 1e12


def bounds(points: Points) -> tuple[Points, Points]:
    # Reducing a column at a time is several times faster than axis=0.
    columns = points.T
    return np.array([c.min() for c in columns]), np.array([c.max() for c in columns])


def diagonal(points: Points) -> float:
    low, high = bounds(points)
    return float(np.hypot.reduce(high - low))


def spread_rows(points: NDArray[Any], most: int) -> NDArray[Any]:
    """At most `most` evenly spaced rows."""
    return points[:: -(-len(points) // most)]


def rows_of(values: NDArray[Any] | None, rows: Any) -> NDArray[Any] | None:
    """Of an attribute that a cloud may lack."""
    return None if values is None else values[rows]


def core_of(points: Points) -> tuple[NDArray[np.float64], float]:
    """The middle and the radius of the bulk of a cloud, which stray points do not move."""
    sample = spread_rows(points, 100_000).astype(np.float64)
    middle = np.median(sample, axis=0)
    distances = np.abs(sample - middle).max(axis=1)
    distances = distances[distances > 0]
    return middle, float(np.quantile(distances, 0.9, method="lower")) if len(distances) else 1.0


def to_local(points: Points) -> NDArray[np.float32]:
    """Centre and scale in float64, so that float32 keeps the detail of map coordinates."""
    middle, radius = core_of(points)
    local = np.empty(points.shape, np.float32)
    for start in range(0, len(points), 1 << 16):
        block = slice(start, start + (1 << 16))
        with np.errstate(over="ignore"):
            local[block] = np.clip((points[block] - middle) / radius, -FARTHEST, FARTHEST)
    return local


def distinct_rows(points: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Mask one row of each set of copies. Sorting hashes is far faster than sorting rows."""
    hashes = np.zeros(len(points), np.uint64)
    for column in points.T:
        hashes = (hashes ^ (column + 0).view(np.uint32)) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    if np.diff(np.sort(hashes)).all():
        return np.ones(len(points), np.bool_)
    distinct = np.zeros(len(points), np.bool_)
    distinct[np.unique(hashes, return_index=True)[1]] = True
    return distinct


def is_line(local: Points) -> bool:
    """Whether points from `to_local` lie on one straight line, to within a thousandth of it."""
    sample = spread_rows(local, 5000).astype(np.float64)
    sample = sample[np.abs(sample).max(axis=1) < 10]
    spreads = np.linalg.svd(sample - sample.mean(axis=0), compute_uv=False)
    return bool(len(spreads) < 2 or spreads[1] < 1e-3 * spreads[0])


def unit_vector(vector: ArrayLike, name: str) -> NDArray[np.float64]:
    values = np.asarray(vector, np.float64)
    if values.shape != (3,) or not np.isfinite(values).all() or not values.any():
        raise ValueError(f"{name} must be three finite numbers, not all zero")
    return np.asarray(values / np.hypot.reduce(values))


def unit_rows(vectors: Points) -> Points:
    """Each row at unit length. A zero row stays zero."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))


def up_direction(up: str) -> NDArray[np.float64]:
    """Of an axis by its name, or of a vector written as X,Y,Z."""
    if up in UP_AXES:
        return np.array(UP_AXES[up][2], np.float64)
    try:
        return unit_vector([float(value) for value in up.split(",")], "the up direction")
    except ValueError:
        known = ", ".join(UP_AXES)
        raise ValueError(f"the up axis must be one of {known}, or X,Y,Z, not '{up}'") from None


def to_z_up(up: str) -> NDArray[np.float64]:
    return np.array(UP_AXES[up], np.float64) if up in UP_AXES else turn_to_z(up_direction(up))


def turn_to_z(direction: Points) -> NDArray[np.float64]:
    """A rotation that takes a unit vector to +z."""
    across = np.cross(direction, np.eye(3)[np.abs(direction).argmin()])
    across /= np.linalg.norm(across)
    return np.array([across, np.cross(direction, across), direction])


def nearest_axis(direction: Points) -> str:
    return max(UP_AXES, key=lambda axis: float(np.dot(UP_AXES[axis][2], direction)))


def rotation(axis: ArrayLike, angle: float) -> NDArray[np.float64]:
    x, y, z = unit_vector(axis, "the axis")
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.asarray(np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross)


def sphere_directions(count: int) -> NDArray[np.float64]:
    """Unit vectors, spread evenly along a golden spiral."""
    heights = 1 - (2 * np.arange(count) + 1) / count
    turns, radii = np.arange(count) * np.pi * (3 - 5**0.5), np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])


def random_rotation(rng: np.random.Generator) -> NDArray[np.float64]:
    return quaternion_turn(rng.normal(size=4))


def quaternion_turn(quaternion: Points) -> NDArray[np.float64]:
    """The rotation by w, x, y, z."""
    if not quaternion[1:].any():
        return np.eye(3)
    return rotation(quaternion[1:], 2 * np.arctan2(np.linalg.norm(quaternion[1:]), quaternion[0]))
