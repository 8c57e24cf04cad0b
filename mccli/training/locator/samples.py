"""Scans of objects alone and among other things, labelled as the locator should. All have z up."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mccli.datasets.dataset import Example
from mccli.geometry import Points, bounds, diagonal
from mccli.networks.locator import OBJECT, STRAY, SUPPORT
from mccli.preprocess.items import UNLABELLED
from mccli.training.objects import samples
from mccli.training.realism import Realism
from mccli.training.recipe import Recipe
from mccli.transforms import augment, surroundings
from mccli.transforms.scanner import log_uniform
from mccli.transforms.tabletop import on_table

ALONE_SHARE, TABLE_SHARE = 0.52, 0.22  # the others are on a floor
WALL_SHARE, NEIGHBOUR_SHARE = 0.3, 0.2


def _labelled(points: Points, label: int) -> Example:
    return Example("", "", points.astype(np.float32), np.full(len(points), label, np.int32))


def _on_floor(thing: Example, rng: Generator) -> Example:
    """The floor may be far wider or denser than the object, sag, and be unseen beneath it."""
    points, size = thing.points, diagonal(thing.points)
    wall, reach = rng.random() < WALL_SHARE, log_uniform(0.5, 3, rng)
    around = surroundings.support(points, rng, wall, reach, reach * log_uniform(0.7, 3, rng))
    around[:, 2] += 0.004 * size * rng.random() * np.sin(around @ rng.normal(0, 3 / size, 3))
    if rng.random() < 0.4:
        low, high = bounds(points[points[:, 2] <= np.quantile(points[:, 2], rng.uniform(0.1, 0.5))])
        around = around[((around < low) | (around > high))[:, :2].any(axis=1)]
    return thing.joined(_labelled(around, SUPPORT))


def _with_neighbour(scan: Example, other: Points, rng: Generator) -> Example:
    """The end of another object, which the edge of the scan cuts off."""
    assert scan.labels is not None
    own = scan.points[scan.labels == OBJECT]
    other = other @ augment.any_heading("z", rng).T
    other = other * diagonal(own) / diagonal(other) * log_uniform(0.6, 1.5, rng)
    outwards = augment.any_heading("z", rng)[0]
    start = (own @ outwards).max() + diagonal(own) * rng.uniform(0.04, 0.3)
    shift = own.mean(axis=0) - other.mean(axis=0)
    shift[2] = own[:, 2].min() - other[:, 2].min()
    other = other + shift + (start - ((other + shift) @ outwards).min()) * outwards
    along = other @ outwards
    end = min(float(np.quantile(along, rng.uniform(0.05, 0.3))), (scan.points @ outwards).max())
    bit = other[along < end]
    count = round(len(bit) * len(own) / len(other))
    return scan.joined(_labelled(bit[augment.some_rows(len(bit), count, rng)], SUPPORT))


def object_scan(
    example: Example, other: Example, recipe: Recipe, realism: Realism, rng: Generator
) -> Example:
    """`example` has the label of the object on all its points."""
    kind = rng.random()
    if kind > 1 - TABLE_SHARE:
        most = round(recipe.points * log_uniform(0.5, 1, rng))
        wall = rng.random() < WALL_SHARE
        scan = on_table(example, "z", log_uniform(1.5, 7, rng), most, rng, wall)
        assert scan.labels is not None
        scan.labels[scan.labels == UNLABELLED] = SUPPORT
    else:
        scan = samples.surface_seen(example, recipe, realism, rng)
        scan = replace(scan, points=augment.maybe_noisy(scan.points, recipe.noise, rng))
        scan = scan if kind < ALONE_SHARE else _on_floor(scan, rng)
    assert scan.labels is not None
    is_seen = (scan.labels == OBJECT).sum() >= augment.FEWEST_SURVIVORS
    if kind >= ALONE_SHARE and is_seen and rng.random() < NEIGHBOUR_SHARE:
        scan = _with_neighbour(scan, other.points, rng)
    if augment.happens(realism.strays_share, rng):
        strays = surroundings.strays(scan.points, log_uniform(0.005, 0.1, rng), rng)
        scan = scan.joined(_labelled(strays, STRAY))
    scan = scan.rows(rng.permutation(len(scan.points))[: recipe.points])
    stretch = np.exp(rng.uniform(-0.15, 0.15, 3)) * (rng.choice((-1, 1)), 1, 1)
    return replace(scan, points=(scan.points * stretch).astype(np.float32))
