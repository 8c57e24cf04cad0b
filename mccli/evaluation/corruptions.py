"""How a test cloud of any task is sampled, disturbed and posed before the model sees it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from mccli.datasets.dataset import Example
from mccli.evaluation.conditions import Conditions
from mccli.geometry import Points, diagonal, random_rotation, to_z_up
from mccli.model.file import Description
from mccli.preprocess.items import UNLABELLED
from mccli.transforms import augment, surroundings, tabletop

TABLE_WIDTHS, TABLE_POINTS = 5, 300_000  # of the object; and the most, as in a depth picture


@dataclass(frozen=True)
class Posing:
    """What a task's clouds are like."""

    mesh_points: int = 0  # by default as many as the network was trained on
    any_scale: bool = True
    any_rotation: bool = False
    is_object: bool = False  # whether it can be given a support and strays


OBJECTS = Posing(is_object=True)


def corrupted(
    example: Example, conditions: Conditions, about: Description, posing: Posing = OBJECTS
) -> Example:
    rng = conditions.generator(example.name)
    count = conditions.points
    if example.faces is not None:
        count = count or posing.mesh_points or about.points
        pool = (
            count
            if (conditions.protocol, conditions.sampling) == ("uniform", "random")
            else min(augment.MESH_POOL * count, 4 * count + 20_000)
        )
        example = augment.from_mesh(example, pool, rng)
    elif conditions.sampling == "authors" and posing.is_object:
        count = count or about.points  # only a choice among the points spaces them evenly
    example = augment.under_protocol(example, conditions.protocol, rng, count, conditions.sampling)
    if conditions.noise:
        deviation = conditions.noise * diagonal(example.points)
        example = replace(example, points=augment.noisy(example.points, deviation, rng))
    if not conditions.color:
        example = replace(example, colors=None)
    if posing.is_object and conditions.support == "table":
        up = conditions.up or about.up
        scan = tabletop.on_table(example, up, TABLE_WIDTHS, TABLE_POINTS, rng)
        example = augment.transformed(scan, to_z_up(up).T)
    if posing.is_object and (conditions.support or conditions.strays):
        example = _surrounded(example, conditions, to_z_up(conditions.up or about.up), rng)
    if conditions.pose != "stored":
        example = _in_any_pose(example, conditions, about, posing, rng)
    return (
        replace(example, points=example.points * conditions.scale) if conditions.scale else example
    )


def _surrounded(example: Example, conditions: Conditions, turn: Points, rng: Generator) -> Example:
    points = example.points @ turn.T
    added = [surroundings.strays(points, conditions.strays, rng)]
    if conditions.support in ("floor", "corner"):
        added.append(surroundings.support(points, rng, conditions.support == "corner"))
    points = (np.concatenate(added) @ turn).astype(np.float32)
    joined = example.joined(Example("", "", points, np.full(len(points), UNLABELLED, np.int32)))
    return joined.rows(rng.permutation(len(joined.points)))


def _in_any_pose(
    example: Example, conditions: Conditions, about: Description, posing: Posing, rng: Generator
) -> Example:
    """Any heading and offset, y or z up. Objects get any scale, and solids any rotation."""
    up = "yz"[rng.integers(2)]
    turn = to_z_up(up).T @ augment.any_heading(conditions.up or about.up, rng)
    turn = random_rotation(rng) if posing.any_rotation or conditions.pose == "rotated" else turn
    scale = 10 ** rng.uniform(-2, 3) if posing.any_scale and not conditions.scale else 1
    offset = rng.uniform(-100, 100, 3) * diagonal(example.points)
    normals = None if example.normals is None else example.normals @ turn.T
    return replace(
        example, points=(example.points @ turn.T + offset) * scale, normals=normals, up=up
    )
