"""Joins scenes into buildings of several levels, for `evaluate --storeys`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from itertools import groupby, islice

import numpy as np
from numpy.random import Generator

from mccli.datasets.dataset import Example
from mccli.evaluation.conditions import Conditions
from mccli.geometry import to_z_up
from mccli.model.file import Description
from mccli.preprocess.items import UNLABELLED
from mccli.transforms import augment
from mccli.transforms.storeys import centred, moved, offset_building

# In metres.
SLAB = 0.2  # between a ceiling and the floor above
CEILING_DEPTH = 0.3
STEPS, RISER, TREAD, STAIR_WIDTH, STAIR_POINTS = 8, 0.175, 0.28, 1.2, 8000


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


def _building(rooms: list[Example], stacking: str, rng: Generator) -> Example:
    if stacking == "offset":
        return offset_building(rooms, rng)
    pieces, x, z = [], 0.0, 0.0
    for number, (room, sides) in enumerate(map(centred, rooms)):
        is_last = number == len(rooms) - 1
        if stacking == "stairs":
            pieces.append(moved(room, x + sides[0] / 2, z))
            pieces += [] if is_last else [moved(_flight(room, rng), x + sides[0], z)]
            x, z = x + sides[0] + STEPS * TREAD, z + STEPS * RISER
            continue
        if stacking == "mezzanine":
            room = _opened(room, sides[2], number > 0, not is_last)
        pieces.append(moved(room, 0, z))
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
