"""Directions that may be up, from the way a scene's surfaces face."""

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import Points, rotation, spread_rows

LEAST_TILT = np.radians(4)
PARALLEL = np.cos(np.radians(10))
LEAST_PLANE = 0.08  # the share of the surface that must face one way


def _normals(points: Points) -> tuple[Floats, Floats]:
    """Some of the points, and their normals."""
    sample = spread_rows(points, 6000).astype(np.float32)
    return sample[::3], ext.fit_planes(sample, ext.KdTree(sample).nearest(sample[::3], 16)[0])


def levelling(points: Points) -> NDArray[np.float64]:
    """The small turn that makes floors level and walls plumb, as a hand-held camera needs."""
    normals = _normals(points)[1]
    up = np.array([0.0, 0, 1])
    for limit in np.radians([35, 25, 15, 10, 6, 6]):
        along = np.abs(normals @ up)
        level, plumb = normals[along > np.cos(limit)], normals[along < np.sin(limit)]
        # The last term holds the estimate still where only one wall constrains it.
        scatter = plumb.T @ plumb - level.T @ level - 0.01 * len(normals) * np.outer(up, up)
        up = np.linalg.eigh(scatter)[1][:, 0]
    up *= np.sign(up[2]) or 1
    tilt = np.arccos(min(up[2], 1))
    is_sure = len(level) > 0.05 * len(normals) and len(level) + len(plumb) > 0.4 * len(normals)
    return (
        rotation(np.cross(up, (0, 0, 1)), tilt)
        if is_sure and LEAST_TILT < tilt < 0.7
        else np.eye(3)
    )


def plane_directions(points: Points, most: int) -> list[Points]:
    """The normals of the widest planes, each on the side where the rest of the scene lies."""
    sample, normals = _normals(points)
    middle, least = sample.mean(axis=0), LEAST_PLANE * len(normals)
    directions: list[Points] = []
    while len(directions) < most and len(normals) > least:
        is_parallel = np.abs(normals[:: 1 + len(normals) // 200] @ normals.T) > PARALLEL
        facing = is_parallel[is_parallel.sum(axis=1).argmax()]
        if facing.sum() < least:
            break
        normal = np.linalg.eigh(normals[facing].T @ normals[facing])[1][:, -1]
        side = np.sign(np.median((middle - sample[facing]) @ normal)) or 1
        directions.append(side * normal.astype(np.float64))
        sample, normals = sample[~facing], normals[~facing]
    return directions
