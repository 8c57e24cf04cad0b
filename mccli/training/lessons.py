"""Turns one example into one training item, for objects and for rooms."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mccli.geometry import UP_AXES, to_z_up
from mccli.tasks.frames import ObjectFrame, crop_around, object_item, on_floor, room_item
from mccli.tasks.items import UNLABELLED, Item
from mccli.tasks.model import Description
from mccli.training import augment
from mccli.training.dataset import Example
from mccli.training.recipe import Recipe

ROOMS_ON_THEIR_SIDE = 0.12  # the share shown with a wrong up axis, to teach the network to notice


def _some_rows(size: int, most: int, rng: Generator) -> NDArray[np.intp]:
    return np.sort(rng.choice(size, min(size, most), replace=False, shuffle=False))


def object_lesson(example: Example, about: Description, recipe: Recipe, rng: Generator) -> Item:
    most = recipe.points
    if about.any_pose and rng.random() < 0.1:
        most = max(64, int(most * rng.uniform(0.15, 1)))
    example = augment.under_protocol(example, augment.draw_protocol(recipe, rng), rng, most)
    example = augment.drop_points(example, recipe.keep_points, rng)
    points = augment.maybe_noisy(example.points, recipe.noise, rng)
    upright = not about.any_pose or rng.random() > recipe.sideways_share
    if about.any_pose:
        points = points @ augment.distortion(recipe.up, 0.2, 4, rng).T
        if not upright and rng.random() < recipe.square_share:
            points = ObjectFrame.upright(points, "z").apply(points)[:, [*rng.permutation(2), 2]]
        frame = ObjectFrame.upright(points, "z" if upright else augment.wrong_up(rng))
    else:
        frame = ObjectFrame.as_stored(points)
    item = replace(object_item(frame.apply(points)), upright=upright)
    if about.task == "normals":
        return replace(item, queries=np.arange(len(points)), targets=example.normals)
    item = replace(item, category=about.categories.index(example.group))
    if about.task == "classify" or example.labels is None:
        return item
    queries = _some_rows(len(points), recipe.queries, rng)
    return replace(item, queries=queries, targets=example.labels[queries])


def scene_among_objects(example: Example, recipe: Recipe, rng: Generator) -> Item:
    """A scene prepared as an object would be, for the network to learn the difference."""
    points = example.points[_some_rows(len(example.points), recipe.points, rng)]
    points = points @ augment.distortion("z", 0.2, 10, rng).T
    up = "z" if rng.random() < 0.5 else list(UP_AXES)[rng.integers(len(UP_AXES))]
    return replace(object_item(ObjectFrame.upright(points, up).apply(points)), scene=True)


def room_lesson(example: Example, about: Description, recipe: Recipe, rng: Generator) -> Item:
    assert example.labels is not None
    upright = not about.any_pose or rng.random() > ROOMS_ON_THEIR_SIDE
    turn = augment.distortion(recipe.up, 0.1, 1.5, rng) if about.any_pose else to_z_up(recipe.up)
    if not upright:
        turn = to_z_up(augment.wrong_up(rng)) @ turn
    points = on_floor(example.points @ turn.astype(np.float32).T)

    # A wrong up axis shows in a smaller crop, and teaches nothing about labels.
    most = recipe.points if upright and rng.random() < 0.8 else recipe.points // 2
    rows = crop_around(points, int(rng.integers(len(points))) if len(points) > most else 0, most)
    crop = replace(example, points=points, normals=None).rows(rows)
    crop = augment.under_protocol(crop, augment.draw_protocol(recipe, rng), rng, None)
    crop = augment.drop_points(crop, recipe.keep_points, rng)
    assert crop.labels is not None

    points = augment.maybe_noisy(crop.points, recipe.noise, rng).astype(np.float32)
    colors = augment.relit(crop.colors, rng) if about.any_pose else crop.colors
    labelled = np.flatnonzero(crop.labels != UNLABELLED)
    queries = labelled[_some_rows(len(labelled), recipe.queries if upright else 0, rng)]
    item = room_item(points, colors)
    return replace(item, queries=queries, targets=crop.labels[queries], upright=upright)
