"""The sensors of robots, drones and mapping rigs, on mounts of any height and tilt."""

import numpy as np
from numpy.random import Generator

from mccli.geometry import Points, rotation, unit_rows
from mccli.synthetic.draws import log_uniform
from mccli.synthetic.scanners import Rays, fan

# The lowest and highest elevations in degrees, and the rings between them.
RINGS = ((-15, 15, 16), (-15, 15, 16), (-16, 15, 32), (-25, 15, 32), (-22.5, 22.5, 32))
WIDE_RINGS = ((-52, 52, 64), (-45, 45, 32), (-88, 0, 32))  # for a vehicle's blind spots
DRIVE_RAYS = 160_000


def _spinner(kinds: tuple[tuple[float, float, int], ...], rng: Generator) -> Points:
    headings = np.linspace(0, 2 * np.pi, rng.integers(600, 2000), endpoint=False)
    return fan(np.linspace(*kinds[rng.integers(len(kinds))]), headings)


def _rosette(rng: Generator) -> Points:
    """Two turning prisms draw petals ahead, along x."""
    times = np.arange(int(log_uniform(15_000, 80_000, rng))) * rng.uniform(0.004, 0.008)
    spot = (np.exp(1j * times) + np.exp(-1j * rng.uniform(0.55, 0.7) * times)) / 2
    wide, high = np.tan(np.radians(rng.uniform((20, 13), (42, 38))))
    return unit_rows(np.column_stack([np.ones(len(spot)), wide * spot.real, high * spot.imag]))


def _raster(rng: Generator) -> Points:
    """A mirror draws lines ahead, along x."""
    half = np.radians(rng.uniform(35, 62))
    return fan(np.linspace(-14, 11, rng.integers(50, 130)), np.linspace(-half, half, 500))


def _dome(rng: Generator) -> Points:
    """All around, in a pattern that never repeats."""
    count = int(log_uniform(20_000, 100_000, rng))
    up, around = np.radians(rng.uniform(-8, 52, count)), rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])


def sweep(rng: Generator) -> Rays:
    """One frame. A tilted sensor's rays are in the level frame, as they are after levelling."""
    kind, is_tilted = rng.random(), rng.random() < 0.2
    if kind < 0.5:
        directions = _spinner(RINGS, rng)
    elif kind < 0.68:
        directions, is_tilted = _spinner(WIDE_RINGS, rng), rng.random() < 0.7
    else:
        directions = (_rosette, _raster, _dome)[rng.integers(3)](rng)
    tilt = np.radians(rng.uniform(8, 50) if is_tilted else rng.normal(0, 1.5))
    turn = rotation((0, 0, 1), rng.uniform(0, 2 * np.pi)) @ rotation((0, 1, 0), tilt)
    height = log_uniform(0.35, 2.2, rng) if rng.random() < 0.9 else rng.uniform(2.5, 6)
    return np.array([0, 0, max(height, 0.9 * is_tilted)]), directions @ turn.T


def drive(rng: Generator) -> Rays:
    """Many frames along x, which add up to a map."""
    directions = _spinner(RINGS + WIDE_RINGS[:2], rng) if rng.random() < 0.7 else _dome(rng)
    turn = rotation((0, 1, 0), rng.choice([0, rng.uniform(0, 0.7)]))
    directions = directions[rng.integers(len(directions), size=DRIVE_RAYS)] @ turn.T
    stations = np.linspace(-1, 1, rng.integers(8, 80)) * rng.uniform(5, 25)
    along = rng.choice(stations, DRIVE_RAYS)
    return along[:, None] * (1, 0, 0) + (0, 0, rng.uniform(0.7, 2.2)), directions
