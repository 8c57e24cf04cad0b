"""Virtual laser scanners: on a car, on a tripod, and in the air."""

from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from mccli import ext
from mccli.cloud import Metadata, PointCloud
from mccli.geometry import Points, rotation, unit_rows
from mccli.synthetic.solids import World

Rays: TypeAlias = tuple[Points, Points]  # origins and unit directions

# Each one's elevations in degrees, and its steps in a turn.
SPINNERS = (
    (np.concatenate([np.linspace(-24.5, -9, 32), np.linspace(-8.4, 2.2, 32)]), 1700),
    (np.linspace(-30.7, 10.7, 32), 1080),
    (
        np.concatenate([[-25, -19], np.arange(-14, -6), np.linspace(-6, 2, 49), [3, 5, 8, 11, 15]]),
        1600,
    ),
    (np.linspace(-15, 15, 16), 1800),
    (np.linspace(-22.5, 22.5, 64), 1024),
    (np.linspace(-22.5, 22.5, 128), 1024),
)


def fan(elevations: Points, headings: Points) -> Points:
    up, around = np.meshgrid(np.radians(elevations), headings)
    level = np.cos(up)
    return np.stack([level * np.cos(around), level * np.sin(around), np.sin(up)], 2).reshape(-1, 3)


def spinning(rng: Generator, kind: int | None = None) -> Rays:
    kind = rng.choice(len(SPINNERS), p=(0.4, 0.2, 0.2, 0.05, 0.08, 0.07)) if kind is None else kind
    elevations, steps = SPINNERS[kind]
    lean = rotation((*rng.normal(size=2), 0), rng.normal(0, 0.012))
    directions = fan(elevations, np.linspace(0, 2 * np.pi, steps, endpoint=False)) @ lean
    return np.array(
        [0, 0, rng.uniform(1.65, 2.1) if rng.random() < 0.85 else rng.uniform(0.7, 1.6)]
    ), directions


def tripod(rng: Generator) -> Rays:
    step, start = rng.uniform(0.14, 0.3), rng.uniform(0, 360)
    headings = np.radians(np.arange(start, start + 1500 * step**2 + 45, step))
    return np.array([0, 0, rng.uniform(1.3, 2)]), fan(np.arange(-32, 40, step), headings)


def profiler(rng: Generator) -> Rays:
    """A plane of beams, swept along x by the drive."""
    angles = np.radians(np.arange(0, 360, rng.uniform(0.5, 1)))
    plane = np.stack([0 * angles, np.cos(angles), np.sin(angles)], axis=1)
    plane = (
        plane
        @ rotation((0, 1, 0), rng.uniform(-0.7, 0.7))
        @ rotation((0, 0, 1), rng.uniform(-0.6, 0.6))
    )
    stations = (np.arange(260) - 130)[:, None] * (rng.uniform(0.06, 0.25), 0, 0) + (0, 0, 2.4)
    return np.repeat(stations, len(plane), axis=0), np.tile(plane, (len(stations), 1))


def airborne(side: float, density: float, rng: Generator) -> Rays:
    """Over a square around the origin, from two flight lines."""
    targets = rng.uniform(-side / 2, side / 2, (int(density * side**2), 3)) * (1, 1, 0)
    directions = unit_rows(
        rng.normal(0, 0.08, targets.shape)
        + (0, 0, -1)
        + rng.choice([-0.15, 0.15], (len(targets), 1)) * (1, 0.5, 0)
    )
    return targets - 200 * directions, directions


def scan(world: World, rays: Rays, noise: float, reach: float, rng: Generator) -> PointCloud:
    """The first thing that each ray meets, with `label`. The noise is along the ray."""
    origins, directions = np.broadcast_arrays(*rays)
    distances, hits = ext.cast_rays(world.triangles, origins, directions)
    rows = np.flatnonzero((distances > 1) & (distances < reach))
    ranges = distances[rows] + rng.normal(0, noise, len(rows))
    xyz = origins[rows] + ranges[:, None] * directions[rows]
    metadata = Metadata(label_names=dict(enumerate(world.names)))
    return PointCloud(xyz, {"label": world.labels[hits[rows]]}, None, metadata)
