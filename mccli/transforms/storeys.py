"""Rooms above one another, and their mirror images in a shiny floor."""

from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.random import Generator

from mccli.datasets.dataset import Example
from mccli.geometry import Points
from mccli.preprocess.items import UNLABELLED
from mccli.transforms.augment import some_rows

SLABS = (0.15, 1.2)  # metres, the thinnest and the thickest


def floor_of(points: Points) -> float:
    return float(np.quantile(points[:, 2], 0.01))


def centred(room: Example) -> tuple[Example, Points]:
    """With the middle of its floor at the origin, and the lengths of its sides."""
    low, high = np.quantile(room.points, [0.001, 0.999], axis=0)
    points = room.points - (*(low + high)[:2] / 2, floor_of(room.points))
    return replace(room, points=points), high - low


def moved(room: Example, x: float, z: float, y: float = 0) -> Example:
    return replace(room, points=(room.points + np.array([x, y, z])).astype(np.float32))


def offset_building(rooms: list[Example], rng: Generator) -> Example:
    """Each room is moved by up to half the smaller of its own and the lower room's sides."""
    pieces, place, z = [], np.zeros(2), 0.0
    lower: Points = np.zeros(3)
    for room, sides in map(centred, rooms):
        place += rng.uniform(-0.5, 0.5, 2) * np.minimum(sides, lower)[:2]
        pieces.append(moved(room, place[0], z, place[1]))
        z, lower = z + sides[2] + rng.uniform(*SLABS), sides
    return reduce(Example.joined, pieces)


def ghosts_of(room: Example, share: float, rng: Generator) -> Example:
    """Unlabelled copies of a share of its points, for the caller to move."""
    ghosts = room.rows(some_rows(len(room.points), round(share * len(room.points)), rng))
    return replace(ghosts, labels=np.full(len(ghosts.points), UNLABELLED, np.int32))


def over_shiny_floor(room: Example, share: float, rng: Generator) -> Example:
    ghosts = ghosts_of(room, share, rng)
    ghosts.points[:, 2] = 2 * floor_of(room.points) - ghosts.points[:, 2]
    return room.joined(ghosts)
