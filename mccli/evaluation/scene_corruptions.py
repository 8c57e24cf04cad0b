"""The corruptions that only scenes have. They work on a scene as it is stored."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mccli.datasets.dataset import Example
from mccli.evaluation.conditions import Conditions
from mccli.geometry import Points, to_z_up
from mccli.model.file import Description
from mccli.model.scene import Scene
from mccli.preprocess.items import UNLABELLED
from mccli.preprocess.scene_frame import crop_around, heights_above
from mccli.transforms import augment, scanner
from mccli.transforms.rings import ring_numbers
from mccli.transforms.storeys import floor_of, ghosts_of, over_shiny_floor

_CORRUPTIONS = ("density", "strays", "half_rings", "crop", "mirrored", "slope")


def _outdoors(room: Points, wall: float, count: int, rng: Generator) -> Points:
    """A street up to three storeys down and the house across it, beyond the wall at that x."""
    width, street = rng.uniform(6, 25), floor_of(room) - rng.uniform(0, 9)
    path = rng.uniform(0.5 * width, width + 12, count)  # across the street and up the house
    along = np.median(room[:, 1]) + rng.uniform(-0.5, 0.5, count) * width
    return np.column_stack([wall + path.clip(max=width), along, street + (path - width).clip(0)])


def _with_reflections(example: Example, share: float, glass: str, rng: Generator) -> Example:
    if glass == "floor":
        return over_shiny_floor(example, share, rng)
    ghosts, wall = ghosts_of(example, share, rng), float(np.quantile(example.points[:, 0], 0.995))
    if glass == "window":
        ghosts.points[:] = _outdoors(example.points, wall, len(ghosts.points), rng)
    else:
        ghosts.points[:, 0] = 2 * wall - ghosts.points[:, 0]
    return example.joined(ghosts)


def corrupted_scene(example: Example, conditions: Conditions, about: Description) -> Example:
    if not conditions.returns:
        example = replace(example, returns=None)
    if not any(getattr(conditions, name) for name in _CORRUPTIONS):
        return example
    rng, turn = conditions.generator(example.name, 1), to_z_up(conditions.up or about.up)
    example = augment.from_mesh(example, augment.MESH_SCENE_POINTS, rng)
    example = augment.transformed(example, turn)
    if conditions.half_rings:
        rings = ring_numbers(example.points - turn @ example.origin)
        example = example.rows(np.flatnonzero(rings % 2 == 0))
    if conditions.crop:
        size = len(example.points)
        most = max(augment.FEWEST_SURVIVORS, round(conditions.crop * size))
        example = example.rows(crop_around(example.points, int(rng.integers(size)), most))
    if conditions.density:
        keep = conditions.density / scanner.density(example.points)
        example = augment.drop_points(example, keep, rng)
    if conditions.mirrored:
        example = _with_reflections(example, conditions.mirrored, conditions.glass, rng)
    if conditions.slope:
        shear = np.array([[1, 0, conditions.slope], [0, 1, 0], [0, 0, 1]], np.float32)
        example = replace(example, points=example.points @ shear)
    if conditions.strays:
        codes = Scene(**about.scene).ground_labels(about.labels)
        ground = (
            example.points[np.isin(example.labels, codes)]
            if example.labels is not None
            else example.points[:0]
        )
        heights = heights_above(ground, example.points) if len(ground) else None
        label = about.labels.index("noise") if "noise" in about.labels else UNLABELLED
        example = scanner.with_strays(
            replace(example, heights=heights), conditions.strays, label, rng
        )
    return augment.transformed(example, turn.T)
