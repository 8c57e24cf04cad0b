"""Joins scenes into buildings of several levels, for `evaluate --storeys`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from itertools import groupby, islice

import numpy as np
from numpy.random import Generator

from mccli.datasets.dataset import Example
from mccli.evaluation.conditions import Conditions
from mccli.geometry import Points, to_z_up
from mccli.model.file import Description
from mccli.preprocess.items import UNLABELLED
from mccli.transforms import augment

# In metres.
SLAB = 0.2  # between a ceiling and the floor above
SLABS = (0.15, 1.2)  # the thinnest and the thickest, for "offset"
CEILING_DEPTH = 0.3
STEPS, RISER, TREAD, STAIR_WIDTH, STAIR_POINTS = 8, 0.175, 0.28, 1.2, 8000


def floor_of(points: Points) -> float:
    return float(np.quantile(points[:, 2], 0.01))


def _centred(room: Example) -> tuple[Example, Points]:
    """With the middle of its floor at the origin, and the lengths of its sides."""
    low, high = np.quantile(room.points, [0.001, 0.999], axis=0)
    points = room.points - (*(low + high)[:2] / 2, floor_of(room.points))
    return replace(room, points=points), high - low


def _moved(room: Example, x: float, z: float, y: float = 0) -> Example:
    return replace(room, points=(room.points + np.array([x, y, z])).astype(np.float32))


def _opened(room: Example, height: float, below: bool, above: bool) -> Example:
    """Without one half of its floor and of what stands on it, and likewise of its ceiling."""
    x, _, z = room.points.T
    is_ceiling = z > height - CEILING_DEPTH
    return room.rows(np.flatnonzero((x < 0) | np.where(is_ceiling, not above, not below)))


def _flight(like: Example, rng: Generator) -> Example:
    """Unlabelled steps that climb along x from the origin."""
    steps, path = np.divmod(rng.uniform(0, STEPS * (RISER + TREAD), STAIR_POINTS), RISER + TREAD)
    x, z = steps * TREAD + (path - RISER).clip(0), steps * RISER + path.clip(max=RISER)
    points = np.column_stack([x, rng.uniform(-0.5, 0.5, len(x)) * STAIR_WIDTH, z])
    stairs = like.rows(np.zeros(len(x), np.intp))
    return replace(stairs, points=points, labels=np.full(len(x), UNLABELLED, np.int32))


def _offset_building(rooms: list[Example], rng: Generator) -> Example:
    """Each room is moved by up to half the smaller of its own and the lower room's sides."""
    pieces, place, z = [], np.zeros(2), 0.0
    lower: Points = np.zeros(3)
    for room, sides in map(_centred, rooms):
        place += rng.uniform(-0.5, 0.5, 2) * np.minimum(sides, lower)[:2]
        pieces.append(_moved(room, place[0], z, place[1]))
        z, lower = z + sides[2] + rng.uniform(*SLABS), sides
    return reduce(Example.joined, pieces)


def _building(rooms: list[Example], stacking: str, rng: Generator) -> Example:
    if stacking == "offset":
        return _offset_building(rooms, rng)
    pieces, x, z = [], 0.0, 0.0
    for number, (room, sides) in enumerate(map(_centred, rooms)):
        is_last = number == len(rooms) - 1
        if stacking == "stairs":
            pieces.append(_moved(room, x + sides[0] / 2, z))
            pieces += [] if is_last else [_moved(_flight(room, rng), x + sides[0], z)]
            x, z = x + sides[0] + STEPS * TREAD, z + STEPS * RISER
            continue
        if stacking == "mezzanine":
            room = _opened(room, sides[2], number > 0, not is_last)
        pieces.append(_moved(room, 0, z))
        z += sides[2] + SLAB
    return reduce(Example.joined, pieces)


def stacked(
    examples: Iterable[Example], conditions: Conditions, about: Description
) -> Iterator[Example]:
    """Buildings of `conditions.storeys` scenes each. The last has those that are left.

    With "offset" it is filled up with unlabelled rooms of the first, so that every room is scored
    once, and in a building of the full height.
    """
    if conditions.storeys == 1:
        yield from examples
        return
    rng, turn = conditions.generator(""), to_z_up(conditions.up or about.up)
    for _, group in groupby(examples, lambda example: example.group):
        rooms = (augment.from_mesh(example, augment.MESH_SCENE_POINTS, rng) for example in group)
        spare: list[Example] = []
        while some := [augment.transformed(r, turn) for r in islice(rooms, conditions.storeys)]:
            full = (some + spare)[: conditions.storeys]
            if conditions.stacking == "offset" and not spare:
                spare = [replace(r, labels=np.full(len(r.points), UNLABELLED)) for r in some]
            yield augment.transformed(_building(full, conditions.stacking, rng), turn.T)
