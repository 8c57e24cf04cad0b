"""What a scan of an object holds besides the object. Objects have z up here."""

import numpy as np
from numpy.random import Generator

from mccli.geometry import Points, bounds, random_rotation, rotation
from mccli.transforms.scanner import log_uniform

ROUGHNESS = 0.002  # of a support, as a share of the object's diagonal


def _patch(low: Points, high: Points, count: int, rng: Generator) -> Points:
    """A rectangle or an ellipse in x and y, at the height of `low`."""
    places = rng.uniform(-1, 1, (count, 2))
    if rng.random() < 0.3:
        places *= np.abs(places).max(axis=1, keepdims=True) / np.hypot(*places.T)[:, None] * 1.2
    footprint = (low + high)[:2] / 2 + places * (high - low)[:2] / 2
    return np.column_stack([footprint, np.full(count, low[2])])


def support(
    points: Points, rng: Generator, wall: bool = False, reach: float = 1, count_factor: float = 1
) -> Points:
    """A patch of floor under an object, with a third to all as many points, and perhaps a wall.

    `reach` and `count_factor` multiply its margins and its points.
    """
    turn = rotation((0, 0, 1), 0 if wall else rng.uniform(0, 2 * np.pi))
    low, high = bounds(points @ turn.T)
    size = float(np.hypot.reduce(high - low))
    margins = reach * size * rng.uniform(0.08, 0.4, (2, 3))
    low, high = low - margins[0] * (1, 1, 0), high + margins[1]
    count = round(count_factor * len(points) * rng.uniform(1 / 3, 1))
    if wall:
        low[0] += margins[0, 0] - size * rng.uniform(0, 0.1)
    pieces = [_patch(low, high, count, rng)]
    if wall:
        pieces.append(_patch(low[[1, 2, 0]], high[[1, 2, 0]], 2 * count // 3, rng)[:, [2, 0, 1]])
    joined = np.concatenate(pieces)
    return (joined + rng.normal(0, ROUGHNESS * size * rng.random(), joined.shape)) @ turn


def strays(points: Points, share: float, rng: Generator) -> Points:
    """Anywhere in the object's box."""
    return rng.uniform(*bounds(points), (round(share * len(points)), 3))


def shapeless(rng: Generator) -> Points:
    """No object at all: a line, a plane, or points at random."""
    shape = (int(log_uniform(100, 4000, rng)), 3)
    points = rng.normal(size=shape) if rng.random() < 0.3 else rng.uniform(-1, 1, shape)
    if rng.random() < 0.2:
        points = points[np.linalg.norm(points, axis=1) < 1.2]
    sides = np.exp(rng.uniform(-1, 0, 3) * (rng.random() < 0.5))
    sides[rng.permutation(3)[: rng.integers(3)]] *= log_uniform(1e-5, 3e-3, rng) * (
        rng.random() < 0.5
    )
    return np.asarray(points * sides @ (random_rotation(rng) if rng.random() < 0.5 else np.eye(3)))
