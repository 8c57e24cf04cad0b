"""Turns one example into one training item."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mccli.datasets.dataset import Example
from mccli.geometry import UP_AXES, Points, rotation
from mccli.preprocess.items import UNLABELLED, Item
from mccli.preprocess.object_frame import ObjectFrame, object_item
from mccli.training.realism import Realism
from mccli.training.recipe import Recipe
from mccli.transforms import augment, object_scans, surroundings
from mccli.transforms.augment import happens
from mccli.transforms.scanner import log_uniform


def surface_seen(example: Example, recipe: Recipe, realism: Realism, rng: Generator) -> Example:
    most = recipe.points
    if recipe.any_pose and rng.random() < 0.1:
        most = max(64, int(most * rng.uniform(0.15, 1)))
    is_scanned = happens(realism.scanned_share, rng)
    if is_scanned:
        example = object_scans.scanned(example, recipe.up, most, rng)
    else:
        protocol = recipe.draw_protocol(rng)
        example = augment.under_protocol(example, protocol, rng, most, recipe.sampling)
    if happens(0.5 if is_scanned else realism.baseless_share, rng):
        example = object_scans.baseless(example, recipe.up, rng)
    return example


def _sampled(example: Example, recipe: Recipe, realism: Realism, rng: Generator) -> Example:
    example = surface_seen(example, recipe, realism, rng)
    if happens(realism.strays_share, rng):
        strays = surroundings.strays(example.points, log_uniform(0.008, 0.09, rng), rng)
        labels = np.full(len(strays), UNLABELLED, np.int32)
        example = example.joined(Example("", "", strays.astype(np.float32), labels))
    return augment.drop_points(example, recipe.keep_points, rng)


def _wrong_up(realism: Realism, rng: Generator) -> str | Points:
    if not happens(realism.oblique_share, rng):
        return augment.wrong_up(rng)
    return rotation((*rng.normal(size=2), 0), np.radians(rng.uniform(18, 70)))[2]


def object_sample(
    example: Example, recipe: Recipe, realism: Realism, rng: Generator
) -> tuple[Item, Example]:
    """The item without its targets, and the example's rows that are in it."""
    example = _sampled(example, recipe, realism, rng)
    points = augment.maybe_noisy(example.points, recipe.noise, rng)
    upright = not recipe.any_pose or rng.random() > recipe.sideways_share
    if recipe.any_pose:
        points = points @ augment.distortion(recipe.up, 0.2, 4, rng).T
        if not upright and rng.random() < recipe.square_share:
            points = ObjectFrame.upright(points, "z").apply(points)[:, [*rng.permutation(2), 2]]
        frame = ObjectFrame.upright(points, "z" if upright else _wrong_up(realism, rng))
    else:
        frame = ObjectFrame.as_stored(points)
    return replace(object_item(frame.apply(points)), upright=upright), example


def mixed(item: Item, other: Item, rng: Generator) -> Item:
    """Swap the points around one of the item's for those around one of the other's.

    The piece is moved into the hole and keeps its shape, as in RSMix (Lee et al. 2021).
    """
    own_middle, other_middle = rng.choice(item.points), rng.choice(other.points)
    own_distances = np.linalg.norm(item.points - own_middle, axis=1)
    radius = np.quantile(own_distances, rng.uniform(0.05, 0.5))
    kept = item.points[own_distances > radius]
    piece = other.points[np.linalg.norm(other.points - other_middle, axis=1) <= radius]
    piece = piece[augment.some_rows(len(piece), len(item.points) - len(kept), rng)]
    points = np.concatenate([kept, piece + (own_middle - other_middle)])
    mixed_in = (other.category, len(piece) / len(points))
    return replace(object_item(points), category=item.category, mixed_in=mixed_in)


def foreign_sample(example: Example, recipe: Recipe, realism: Realism, rng: Generator) -> Item:
    """Sampled as the data is, so that only its shape gives it away, and any way up."""
    points = _sampled(example, recipe, realism, rng).points
    points = augment.maybe_noisy(points, recipe.noise, rng)
    points = points @ augment.distortion(rng.choice([*"zzyyyx", "-z", "-y"]), 0.3, 4, rng).T
    return replace(object_item(ObjectFrame.upright(points, "z").apply(points)), scene=True)


def scene_among_objects(example: Example, recipe: Recipe, rng: Generator) -> Item:
    """A scene prepared as an object would be, for the network to learn the difference."""
    points = example.points[augment.some_rows(len(example.points), recipe.points, rng)]
    points = points @ augment.distortion("z", 0.2, 10, rng).T
    up = "z" if rng.random() < 0.5 else list(UP_AXES)[rng.integers(len(UP_AXES))]
    return replace(object_item(ObjectFrame.upright(points, up).apply(points)), scene=True)
