"""Trees and shrubs as points: real ones where there are any, else generated."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from mccli.cloud import PointCloud
from mccli.geometry import Points, unit_rows
from mccli.synthetic import things
from mccli.synthetic.draws import log_uniform, waves
from mccli.synthetic.solids import World, surface_points


def tree(real: Sequence[PointCloud], density: float, from_above: bool, rng: Generator) -> Points:
    """With about `density` points for each square metre that it covers."""
    if real and rng.random() < 0.9:
        points = real[int(rng.integers(len(real)))].xyz
    else:
        points = surface_points(World(things.tree(rng)).triangles, 12_000, rng)
    scales = np.exp(rng.uniform(-0.4, 0.3) + rng.uniform(-0.15, 0.15, 3))
    area = 0.6 * np.ptp(points[:: len(points) // 200 + 1, :2] * scales[:2], axis=0).prod()
    count = int(area * density) + 1
    if count < len(points):
        points = points[rng.integers(len(points), size=3 * count if from_above else count)]
        if from_above:  # the crown hides most of what is under it
            chances = points[:, 2] / points[:, 2].max() + rng.random(len(points))
            points = points[np.argsort(chances)[-count:]]
    return np.asarray(points * scales)


def shrub(density: float, rng: Generator) -> Points:
    """A bush, a thicket or a length of hedge."""
    halves = log_uniform(0.5, 2.2, rng) * rng.uniform((1, 0.8, 0.7), (1.6, 1.3, 1.5))
    halves[0] *= log_uniform(2, 8, rng) if rng.random() < 0.2 else 1
    count = min(rng.poisson(4 * halves[0] * halves[1] * density), 6000)
    points = unit_rows(rng.normal(size=(count, 3))) * rng.uniform(0.1, 1, (count, 1)) ** 0.3
    points *= halves * (1 + 0.18 * waves(points * halves, 1.5, rng))[:, None]
    points[:, 2] = np.abs(points[:, 2]) + 0.3
    return points
