"""The task of finding an object in a scan, and its up direction."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from mccli.datasets.dataset import Dataset, Example
from mccli.datasets.loading import anything, load_examples
from mccli.errors import FileError
from mccli.evaluation import locating
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.metrics import Scores
from mccli.evaluation.temperature import Evidence
from mccli.ext.surface import Floats
from mccli.geometry import UP_AXES, Points, random_rotation, sphere_directions, to_z_up
from mccli.model.file import Description, Model
from mccli.networks.locator import LABELS, OBJECT, SUPPORT, up_terms
from mccli.preprocess.items import Item, collate, joined, run
from mccli.preprocess.locator_input import LOCATOR_FEATURES, locator_input
from mccli.settings import check_choice
from mccli.training.base_task import Task
from mccli.training.locator.samples import object_scan
from mccli.training.losses import cross_entropy, part_iou_loss
from mccli.training.realism import Realism
from mccli.training.recipe import Recipe, in_table
from mccli.training.training_set import CloudTrainingSet, TrainingSet, describe
from mccli.transforms import augment

ANY_UP = "any"  # in `sources`, for shapes that have no up
WRONG_UPS = 300  # the directions that the true one competes with


def _examples(dataset: Dataset, recipe: Recipe, rng: Generator) -> Iterator[Example]:
    """With z up, or with `up` set to say that they have none."""
    for up, folders in (recipe.sources or {recipe.up: [""]}).items():
        with in_table("sources"):
            check_choice("key", up, (*UP_AXES, ANY_UP))
        turn = to_z_up("z" if up == ANY_UP else up)
        for own in (dataset.within(folder) if folder else dataset for folder in folders):
            for example in load_examples(own, own.split("train"), anything):
                points = augment.from_mesh(example, 2 * recipe.points, rng).points
                points = points[augment.some_rows(len(points), 2 * recipe.points, rng)] @ turn.T
                labels = np.full(len(points), OBJECT, np.int32)
                points = points.astype(np.float32)
                yield Example(example.name, example.group, points, labels, up=up)


class LocatorTrainingSet(CloudTrainingSet):
    def __init__(self, dataset: Dataset, recipe: Recipe) -> None:
        super().__init__(recipe, self._loaded(dataset, recipe))
        self.description = describe(recipe, LOCATOR_FEATURES, labels=LABELS)
        self._upright, self._realism = replace(recipe, up="z"), Realism(**recipe.realism)
        self._directions = sphere_directions(WRONG_UPS)

    @staticmethod
    def _loaded(dataset: Dataset, recipe: Recipe) -> list[Example]:
        if examples := list(_examples(dataset, recipe, np.random.default_rng(recipe.seed))):
            return examples
        raise FileError(dataset.root, "it has no training clouds")

    def sample(self, row: int, rng: Generator) -> Item:
        example, other = self.examples[row], self.examples[rng.integers(len(self.examples))]
        scan = object_scan(example, other, self._upright, self._realism, rng)
        turn = random_rotation(rng)
        assert scan.labels is not None
        seen = locator_input((scan.points @ turn.T).astype(np.float32))
        # The points are in random order, so the first are a fair sample.
        queries = seen.item.queries[: self.recipe.queries]
        has_support = bool((scan.labels == SUPPORT).any())
        up = seen.turn @ turn[:, 2] if has_support or example.up != ANY_UP else None
        targets = scan.labels[queries]
        return replace(seen.item, queries=queries, targets=targets, scene=has_support, up=up)

    def _up_loss(self, coefficients: Tensor, ups: list[Points | None]) -> Tensor:
        rows = [row for row, up in enumerate(ups) if up is not None]
        if not rows:
            return coefficients.sum() * 0
        true = coefficients.new_tensor(up_terms(np.array([ups[row] for row in rows])))
        right = (coefficients[rows] * true).sum(dim=1, keepdim=True)
        wrong = coefficients[rows] @ coefficients.new_tensor(up_terms(self._directions)).T
        return (torch.cat([right, wrong], dim=1).logsumexp(dim=1) - right[:, 0]).mean()

    def loss(self, model: Model, number: int, seed: int) -> Tensor:
        items, _ = self.batch(number)
        outputs = model.network(collate(items, seed, model.device))
        targets = joined([item.targets for item in items if item.targets is not None], model.device)
        clouds = joined([np.full(len(i.queries), n) for n, i in enumerate(items)], model.device)
        overlap = part_iou_loss(outputs.points, targets, clouds, len(items))
        supported = outputs.scene.new_tensor([item.scene for item in items])
        return (
            cross_entropy(outputs.points, targets)
            + self.recipe.overlap_weight * overlap
            + functional.binary_cross_entropy_with_logits(outputs.scene, supported)
            + self.recipe.pose_weight * self._up_loss(outputs.clouds, [item.up for item in items])
        )


class Locating(Task):
    validation_clouds = (150, 400)

    def training_set(self, dataset: Dataset, recipe: Recipe) -> TrainingSet:
        return LocatorTrainingSet(dataset, recipe)

    def score(
        self, model: Model, examples: Iterable[Example], conditions: Conditions, evidence: Evidence
    ) -> Scores:
        """On a floor, and without the folders that are none of its sources."""
        sources, own_up = model.description.recipe["sources"], model.description.up
        ups = {folder: up for up, folders in sources.items() for folder in folders}
        upright = (
            augment.transformed(example, to_z_up(up))
            for example in examples
            if (up := ups.get(example.group, ANY_UP) if ups else own_up) != ANY_UP
        )
        return locating.score(
            model, upright, replace(conditions, support="floor", up="z"), evidence
        )

    def headline(self, about: Description) -> str:
        return "object_iou"

    def one_pass(self, model: Model, points: Floats) -> Callable[[], object]:
        return partial(run, model, [locator_input(points).item], 0)
