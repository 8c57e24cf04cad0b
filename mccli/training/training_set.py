"""What a run trains on: the examples, the model that fits them, and each step's loss."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from mccli.datasets.dataset import Dataset, Example
from mccli.datasets.loading import Check, load_examples
from mccli.errors import FileError, warn
from mccli.geometry import Points
from mccli.model.file import Description, Model
from mccli.preprocess.items import Item
from mccli.training.recipe import Recipe


def training_examples(dataset: Dataset, check: Check) -> Iterator[Example]:
    if not dataset.split("train"):
        raise FileError(dataset.root, "it has no training clouds")
    return load_examples(dataset, dataset.split("train"), check)


def group_shares(examples: list[Example], sizes: Points, balance: float) -> Points:
    """How often to draw each example."""
    groups: dict[str, float] = {}
    for example, size in zip(examples, sizes, strict=True):
        groups[example.group] = groups.get(example.group, 0) + size
    shares = sizes / np.array([groups[example.group] for example in examples]) ** balance
    return np.asarray(shares / shares.sum())


def label_counts(example: Example) -> NDArray[np.intp]:
    assert example.labels is not None
    return np.bincount(example.labels[example.labels >= 0])


def label_names(dataset: Dataset, examples: list[Example]) -> list[str]:
    """From labels.txt, or else from the files themselves. A label without one has its number."""
    count = max(len(label_counts(example)) for example in examples)
    if count == 0:
        raise FileError(dataset.root, "no training point has a label")
    if dataset.labels:
        return dataset.labels
    if len(kinds := {example.has_asprs_labels: example.name for example in examples}) > 1:
        cause = f"it has ASPRS classes, and {kinds[False]} has labels: give all files one field"
        raise FileError(kinds[True], cause)
    names: dict[int, str] = {}
    for example in examples:
        if any(names.setdefault(n, name) != name for n, name in example.label_names.items()):
            warn(f"{example.name}: other files name its labels differently: using their numbers")
            names = {}
            break
    return [names.get(number, str(number)) for number in range(count)]


def describe(recipe: Recipe, features: int, **facts: Any) -> Description:
    about = Description(recipe.task, recipe.network, recipe.options, features, **facts)
    return replace(
        about,
        points=recipe.points,
        up=recipe.up,
        any_pose=recipe.any_pose,
        recipe=recipe.recorded(),
    )


class TrainingSet(ABC):
    recipe: Recipe
    examples: list[Example]
    description: Description
    batches_per_epoch: int

    @abstractmethod
    def loss(self, model: Model, number: int, seed: int) -> Tensor:
        """Of the batch with this number. It depends on nothing else, so that resuming is exact."""


class CloudTrainingSet(TrainingSet):
    """Its batches hold a number of clouds, or are filled to a number of points."""

    def __init__(self, recipe: Recipe, examples: list[Example]) -> None:
        self.recipe, self.examples = recipe, examples
        sizes = np.array([len(example.points) for example in examples], np.float64)
        weights = sizes if recipe.batch_points else np.ones(len(sizes))
        self.shares = group_shares(examples, weights, recipe.balance)
        self.batches_per_epoch = int(
            np.ceil(weights.sum() / (recipe.batch_points or recipe.batch_size))
        )
        self._orders: dict[tuple[int, int], NDArray[np.intp]] = {}  # only the latest

    @abstractmethod
    def sample(self, row: int, rng: Generator) -> Item:
        """One example, changed at random, with its targets."""

    def _epoch_order(self, epoch: int) -> NDArray[np.intp]:
        """Each example as often as its share says, give or take one, shuffled."""
        rng = np.random.default_rng([self.recipe.seed, 0, epoch])
        count = self.batches_per_epoch * self.recipe.batch_size
        marks = (np.arange(count) + rng.random()) / count
        drawn = np.searchsorted(np.cumsum(self.shares), marks)
        return rng.permutation(np.minimum(drawn, len(self.examples) - 1))

    def batch(self, number: int) -> tuple[list[Item], Generator]:
        """Also returns the batch's generator, for any further draws."""
        recipe = self.recipe
        rng = np.random.default_rng([recipe.seed, 1, number])
        if recipe.batch_points:
            items: list[Item] = []
            while sum(min(len(i.points), recipe.points) for i in items) < recipe.batch_points:
                items.append(self.sample(rng.choice(len(self.examples), p=self.shares), rng))
            return items, rng
        epoch, place = divmod(number, self.batches_per_epoch)
        if (key := (recipe.seed, epoch)) not in self._orders:
            self._orders = {key: self._epoch_order(epoch)}
        rows = self._orders[key][place * recipe.batch_size :][: recipe.batch_size]
        return [self.sample(row, rng) for row in rows], rng
