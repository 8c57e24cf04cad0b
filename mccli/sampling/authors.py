"""The five protocols as the code of the paper's authors has them, which differs from their prose.

Their files hold points in farthest-point order, and a sample is the first survivors. So it is
evenly spaced wherever the protocol leaves it whole.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mccli.geometry import Points, bounds, diagonal, turn_to_z
from mccli.sampling.surface import Surface

SPLIT_CHANCE = 0.25
PIXELS = 128  # across the diagonal
DEPTH_TOLERANCE = 0.01  # of the diagonal


def _along_longest_side(points: Points) -> Points:
    """From 0 to 1."""
    low, high = bounds(points)
    axis = np.argmax(high - low)
    if high[axis] == low[axis]:
        return np.ones(len(points))
    return np.asarray((points[:, axis] - low[axis]) / (high[axis] - low[axis]))


def uniform(surface: Surface, view: Points) -> Points:
    return np.ones(len(surface.points))


def split(surface: Surface, view: Points) -> Points:
    return np.where(_along_longest_side(surface.points) > 0.5, 1, SPLIT_CHANCE)


def gradient(surface: Surface, view: Points) -> Points:
    return np.sqrt(np.clip((_along_longest_side(surface.points) - 0.2) / 0.6, 0.01, 1))


def lambert(surface: Surface, view: Points) -> Points:
    return np.sqrt(np.maximum(surface.normals @ view, 0))


def occlusion(surface: Surface, view: Points) -> Points:
    """What faces the viewer, and is nearest in its pixel of a depth buffer."""
    low, high = bounds(surface.points)
    seen = (surface.points - (low + high) / 2) @ turn_to_z(view).T / (diagonal(surface.points) or 1)
    pixels = ((seen[:, :2] + 0.5) * PIXELS).astype(np.intp).clip(0, PIXELS - 1) @ (PIXELS, 1)
    is_facing, nearest = surface.normals @ view > 0, np.full(PIXELS**2, -np.inf)
    np.maximum.at(nearest, pixels[is_facing], seen[is_facing, 2])
    return (is_facing & (seen[:, 2] > nearest[pixels] - DEPTH_TOLERANCE)).astype(np.float64)


PROTOCOLS: dict[str, Callable[[Surface, Points], Points]] = {
    protocol.__name__: protocol for protocol in (uniform, split, gradient, lambert, occlusion)
}


def first_survivors(
    surface: Surface, chance: Points, rng: np.random.Generator, count: int
) -> NDArray[np.intp]:
    """In row order. Where one pass through the points keeps too few, further ones follow."""
    order = surface.farthest_first(count if (chance == 1).all() else len(chance))
    order = order[chance[order] > 0]
    passes = rng.geometric(chance[order].clip(1e-12, 1))
    return np.sort(order[np.argsort(passes, kind="stable")[:count]]).astype(np.intp)
