"""What a run trains on: the examples, the model that fits them, and each step's batch."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property, lru_cache

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray

from mccli import ext
from mccli.errors import FileError
from mccli.geometry import Points
from mccli.progress import track
from mccli.tasks.frames import OBJECT_FEATURES, ROOM_FEATURES, ROOM_SPACING
from mccli.tasks.items import Item, collate
from mccli.tasks.model import Description, Model
from mccli.training import augment, lessons
from mccli.training.dataset import Dataset, Entry, Example, to_example
from mccli.training.losses import total_loss
from mccli.training.recipe import Recipe

SCENE_SHARE = 0.03  # of the items, when scenes are mixed in among objects


def load_examples(
    dataset: Dataset, entries: list[Entry], task: str | None, title: str = "Reading"
) -> Iterator[Example]:
    """Each must have what the task learns from, if there is a task."""
    for entry in track(entries, title):
        example = to_example(
            entry.read(entry.path), str(entry.path), entry.group, len(dataset.labels)
        )
        if task in ("parts", "rooms"):
            if example.labels is None:
                raise FileError(entry.path, "it has no 'label' field")
            if dataset.labels and example.labels.max() >= len(dataset.labels):
                cause = f"it has the label {example.labels.max()}, but labels.txt names"
                raise FileError(entry.path, f"{cause} only {len(dataset.labels)}")
        if task == "normals" and example.faces is None and example.surface.stored_normals is None:
            raise FileError(entry.path, "it has neither faces nor normals to learn from")
        yield example


def training_examples(dataset: Dataset, task: str | None) -> Iterator[Example]:
    if not dataset.split("train"):
        raise FileError(dataset.root, "it has no training clouds")
    return load_examples(dataset, dataset.split("train"), task)


def group_shares(examples: list[Example], sizes: Points, balance: float) -> Points:
    """How often to draw each example."""
    groups: dict[str, float] = {}
    for example, size in zip(examples, sizes, strict=True):
        groups[example.group] = groups.get(example.group, 0) + size
    shares = sizes / np.array([groups[example.group] for example in examples]) ** balance
    return np.asarray(shares / shares.sum())


def _lightened(example: Example, task: str, most: int, rng: Generator) -> Example:
    """Only as many points as training can use, in an order that is kind to the cache."""
    if task == "rooms":
        example = augment.from_mesh(example, augment.MESH_ROOM_POINTS, rng)
        example = example.rows(np.flatnonzero(ext.poisson_disk(example.points, ROOM_SPACING)))
        return example.rows(ext.spatial_order(example.points).astype(np.intp))
    pool = augment.MESH_POOL * most
    example = augment.from_mesh(example, pool, rng)
    return (
        augment.under_protocol(example, "uniform", rng, pool)
        if len(example.points) > pool
        else example
    )


class Course:
    def __init__(self, dataset: Dataset, recipe: Recipe, scenes: Dataset | None = None) -> None:
        self.recipe = recipe
        self.examples = self._load(dataset, recipe.task)
        self.scenes = self._load(scenes, "rooms", labelled=False) if scenes else []
        self.description = self._describe(dataset)
        sizes = np.array([len(example.points) for example in self.examples], np.float64)
        shares = sizes if recipe.batch_points else np.ones(len(sizes))
        self._shares = group_shares(self.examples, shares, recipe.balance)
        steps = (
            sizes.sum() / recipe.batch_points
            if recipe.batch_points
            else len(sizes) / recipe.batch_size
        )
        self.batches_per_epoch = int(np.ceil(steps))
        self._order = lru_cache(2)(self._epoch_order)

    def _load(self, dataset: Dataset, task: str, labelled: bool = True) -> list[Example]:
        rng = np.random.default_rng(self.recipe.seed)
        examples = training_examples(dataset, task if labelled else None)
        return [_lightened(example, task, self.recipe.points, rng) for example in examples]

    def _describe(self, dataset: Dataset) -> Description:
        recipe = self.recipe
        about = Description(
            task=recipe.task,
            network=recipe.network,
            options=recipe.options,
            features=ROOM_FEATURES if recipe.task == "rooms" else OBJECT_FEATURES,
            points=recipe.points,
            up=recipe.up,
            any_pose=recipe.any_pose,
            knows_scenes=bool(self.scenes),
            recipe=asdict(recipe),
        )
        if recipe.task in ("classify", "parts"):
            about.categories = sorted({example.group for example in self.examples})
        if recipe.task == "classify" and len(about.categories) < 2:
            raise FileError(
                dataset.root, "a classifier needs a folder for each of at least two classes"
            )
        if recipe.task in ("parts", "rooms"):
            used: dict[str, set[int]] = {}
            for example in self.examples:
                used.setdefault(example.group, set()).update(
                    np.flatnonzero(_counts(example)).tolist()
                )
            if not any(used.values()):
                raise FileError(dataset.root, "no training point has a label")
            count = max(max(labels, default=0) for labels in used.values()) + 1
            about.labels = dataset.labels or [str(number) for number in range(count)]
            about.parts = {name: sorted(used[name]) or [0] for name in about.categories}
        return about

    def loss(self, model: Model, number: int, seed: int) -> torch.Tensor:
        items = self.batch(number)
        inputs = collate(items, seed, model.device)
        weights = self._label_weights
        weights = None if weights is None else weights.to(model.device)
        return total_loss(model, self.recipe, items, inputs, model.network(inputs), weights)

    @cached_property
    def _label_weights(self) -> torch.Tensor | None:
        if not (self.recipe.class_weights and self.description.labels):
            return None
        frequency = np.zeros(len(self.description.labels))
        for example, share in zip(self.examples, self._shares, strict=True):
            counts = _counts(example)
            frequency[: len(counts)] += share * counts / max(counts.sum(), 1)
        return torch.from_numpy((frequency + 0.005) ** -self.recipe.class_weights).float()

    def _epoch_order(self, epoch: int) -> NDArray[np.intp]:
        """Each example as often as its share says, give or take one, shuffled."""
        rng = np.random.default_rng([self.recipe.seed, 0, epoch])
        count = self.batches_per_epoch * self.recipe.batch_size
        marks = (np.arange(count) + rng.random()) / count
        drawn = np.searchsorted(np.cumsum(self._shares), marks)
        return rng.permutation(np.minimum(drawn, len(self.examples) - 1))

    def batch(self, number: int) -> list[Item]:
        """The batch depends on its number alone, which is what makes resuming exact."""
        recipe = self.recipe
        rng = np.random.default_rng([recipe.seed, 1, number])
        if recipe.batch_points:
            items: list[Item] = []
            while sum(len(item.points) for item in items) < recipe.batch_points:
                items.append(self.lesson(rng.choice(len(self.examples), p=self._shares), rng))
            return items
        epoch, place = divmod(number, self.batches_per_epoch)
        rows = self._order(epoch)[place * recipe.batch_size :][: recipe.batch_size]
        items = [self.lesson(row, rng) for row in rows]
        for _ in range(rng.binomial(len(items), SCENE_SHARE) if self.scenes else 0):
            scene = self.scenes[rng.choice(len(self.scenes), p=self._scene_shares)]
            items.append(lessons.scene_among_objects(scene, recipe, rng))
        return items

    @cached_property
    def _scene_shares(self) -> NDArray[np.float64]:
        sizes = np.array([len(scene.points) for scene in self.scenes], np.float64)
        return np.asarray(sizes / sizes.sum())

    def lesson(self, row: int, rng: Generator) -> Item:
        teach = lessons.room_lesson if self.recipe.task == "rooms" else lessons.object_lesson
        return teach(self.examples[row], self.description, self.recipe, rng)


def _counts(example: Example) -> NDArray[np.intp]:
    assert example.labels is not None
    return np.bincount(example.labels[example.labels >= 0])
