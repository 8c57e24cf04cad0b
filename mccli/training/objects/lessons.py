"""Turns one example into one training item."""

from dataclasses import replace

from numpy.random import Generator

from mccli.geometry import UP_AXES
from mccli.tasks.items import Item
from mccli.tasks.objects.frames import ObjectFrame, object_item
from mccli.training import augment
from mccli.training.dataset import Example
from mccli.training.recipe import Recipe


def object_lesson(example: Example, recipe: Recipe, rng: Generator) -> tuple[Item, Example]:
    """The item without its answers, and the example's rows that are in it."""
    most = recipe.points
    if recipe.any_pose and rng.random() < 0.1:
        most = max(64, int(most * rng.uniform(0.15, 1)))
    example = augment.under_protocol(example, augment.draw_protocol(recipe, rng), rng, most)
    example = augment.drop_points(example, recipe.keep_points, rng)
    points = augment.maybe_noisy(example.points, recipe.noise, rng)
    upright = not recipe.any_pose or rng.random() > recipe.sideways_share
    if recipe.any_pose:
        points = points @ augment.distortion(recipe.up, 0.2, 4, rng).T
        if not upright and rng.random() < recipe.square_share:
            points = ObjectFrame.upright(points, "z").apply(points)[:, [*rng.permutation(2), 2]]
        frame = ObjectFrame.upright(points, "z" if upright else augment.wrong_up(rng))
    else:
        frame = ObjectFrame.as_stored(points)
    return replace(object_item(frame.apply(points)), upright=upright), example


def scene_among_objects(example: Example, recipe: Recipe, rng: Generator) -> Item:
    """A scene prepared as an object would be, for the network to learn the difference."""
    points = example.points[augment.some_rows(len(example.points), recipe.points, rng)]
    points = points @ augment.distortion("z", 0.2, 10, rng).T
    up = "z" if rng.random() < 0.5 else list(UP_AXES)[rng.integers(len(UP_AXES))]
    return replace(object_item(ObjectFrame.upright(points, up).apply(points)), scene=True)
