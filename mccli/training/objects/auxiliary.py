"""Auxiliary data for training on objects: real scans, and out-of-distribution clouds."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
from numpy.random import Generator

from mccli import ext
from mccli.datasets import open_dataset
from mccli.datasets.dataset import Dataset, Example
from mccli.datasets.loading import anything, load_examples
from mccli.errors import FileError, warn
from mccli.geometry import diagonal, to_z_up
from mccli.preprocess.items import UNLABELLED
from mccli.preprocess.scene_frame import crop_around
from mccli.training.realism import Realism
from mccli.training.recipe import Recipe
from mccli.transforms import augment, surroundings
from mccli.transforms.scanner import log_uniform

MOST_OF_A_GROUP = 100
SCENE_POINTS = 30_000
SCENE_SHARE, SHAPELESS_SHARE = 0.1, 0.08  # of the foreign things
PIECE_SPACING, PIECE_LINK, FEWEST_IN_A_PIECE = 0.025, 0.07, 200  # metres, and points


def pieces(scene: Example, label: int) -> Iterator[Example]:
    """The connected parts of one label that are large enough to be objects."""
    own = scene.rows(np.flatnonzero(scene.labels == label))
    if len(own.points) < FEWEST_IN_A_PIECE:
        return
    own = own.rows(np.flatnonzero(ext.poisson_disk(own.points, PIECE_SPACING)))
    rows, distances = ext.KdTree(own.points).nearest(own.points, 10)
    numbers = ext.connected_pieces(rows, distances < PIECE_LINK)
    for number in np.flatnonzero(np.bincount(numbers) >= FEWEST_IN_A_PIECE):
        yield own.rows(np.flatnonzero(numbers == number))


def _of_usual_size(things: list[Example]) -> list[Example]:
    """Far smaller pieces are fragments, and far larger ones are several objects that touch."""
    sizes = np.array([diagonal(thing.points) for thing in things])
    shares = sizes / np.median(sizes) if things else sizes
    return [thing for thing, share in zip(things, shares, strict=True) if 0.7 < share < 1.7]


class AuxiliaryData:
    """The real scans and the scenes are taken to have z up."""

    def __init__(self, root: Path, recipe: Recipe, classes: Collection[str]) -> None:
        self._root, self._recipe, self._realism = root, recipe, Realism(**recipe.realism)
        self._rng = np.random.default_rng([recipe.seed, 4])
        realism, real = self._realism, dict[str, list[Example]]()
        if not realism.real_share:  # a stage need not use the folders that its recipe names
            realism = replace(realism, real=[], cut={})
        if not realism.foreign_share:
            realism = replace(realism, foreign=[], scenes=[])
        scans = [e for folder in realism.real for e in self._examples(self._open(folder))]
        for scan in (*scans, *(e for folder in realism.cut for e in self._cut_from(folder))):
            if scan.group in classes:
                real.setdefault(scan.group, []).append(self._as_data(scan))
        self.real = list(real.values())
        self.foreign = [
            self._as_data(augment.from_mesh(example, 2 * recipe.points, self._rng))
            for folder in realism.foreign
            for example in self._examples(self._open(folder), MOST_OF_A_GROUP)
        ]
        # Each kind of a large set counts for less than its number, beside a set of single things.
        kinds = np.unique(
            [Path(e.name).stem.split("_")[0] for e in self.foreign], False, True, True
        )
        self._foreign_shares = kinds[2][kinds[1]] ** -0.6
        self.scenes = [
            scene.rows(augment.some_rows(len(scene.points), SCENE_POINTS, self._rng))
            for folder in realism.scenes
            for scene in self._examples(self._open(folder), 20)
        ]

    def _open(self, folder: str) -> Dataset:
        path = self._root / folder
        if not path.is_dir():
            warn(f"{path}: the recipe names this folder, and it is missing: training without it")
            return Dataset(path, [])
        return open_dataset(path)

    def _examples(self, dataset: Dataset, most_of_a_group: float = np.inf) -> Iterator[Example]:
        counts, entries = dict[str, int](), []
        for entry in dataset.split("train"):
            if not any(fnmatch(entry.path.stem, pattern) for pattern in self._realism.skipped):
                counts[entry.group] = counts.get(entry.group, 0) + 1
                entries += [entry] * (counts[entry.group] <= most_of_a_group)
        return load_examples(dataset, entries, anything)

    def _cut_from(self, folder: str) -> Iterator[Example]:
        dataset, classes = self._open(folder), self._realism.cut[folder]
        if dataset.entries and (unknown := classes.keys() - set(dataset.labels)):
            raise FileError(dataset.root, f"labels.txt has no '{min(unknown)}'")
        found: dict[str, list[Example]] = {name: [] for name in classes}
        for scene in self._examples(dataset):
            for name, things in found.items():
                things += pieces(scene, dataset.labels.index(name))
        for name, things in found.items():
            yield from (replace(thing, group=classes[name]) for thing in _of_usual_size(things))

    def _as_data(self, example: Example) -> Example:
        rows = augment.some_rows(len(example.points), 3 * self._recipe.points, self._rng)
        points = (example.points[rows] @ to_z_up(self._recipe.up)).astype(np.float32)
        labels = np.full(len(points), UNLABELLED, np.int32)
        return Example(example.name, example.group, points, labels)

    def real_scans(self, rng: Generator) -> list[Example]:
        """Of one class, drawn evenly."""
        return self.real[rng.integers(len(self.real))]

    def foreign_object(self, rng: Generator) -> Example:
        shares = self._foreign_shares / self._foreign_shares.sum()
        return self.foreign[rng.choice(len(self.foreign), p=shares)]

    def non_object(self, rng: Generator) -> Example | None:
        """A scene or a shapeless cloud, or None when it is a foreign object's turn."""
        kind = rng.random()
        if self.scenes and kind < SCENE_SHARE:
            scene = self.scenes[rng.integers(len(self.scenes))]
            most = max(2000, int(len(scene.points) * log_uniform(0.1, 2, rng)))
            return scene.rows(crop_around(scene.points, int(rng.integers(len(scene.points))), most))
        if not self.foreign or kind > 1 - SHAPELESS_SHARE:
            return Example("", "", surroundings.shapeless(rng))
        return None
