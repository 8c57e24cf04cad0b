"""The training sets of whole objects: for classes, for parts, and for the paper's normals."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from mccli.datasets.dataset import Dataset, Example
from mccli.datasets.loading import Check, anything
from mccli.errors import FileError
from mccli.model.file import Model
from mccli.model.scene import Scene
from mccli.nn.networks import Inputs, Outputs
from mccli.preprocess.items import UNLABELLED, Item, collate, joined
from mccli.preprocess.object_frame import OBJECT_FEATURES
from mccli.training.losses import cross_entropy, mixed_cross_entropy, part_iou_loss, pose_loss
from mccli.training.objects import samples
from mccli.training.objects.auxiliary import AuxiliaryData
from mccli.training.realism import Realism
from mccli.training.recipe import Recipe
from mccli.training.training_set import (
    CloudTrainingSet,
    describe,
    label_counts,
    label_names,
    training_examples,
)
from mccli.transforms import augment

SCENE_SHARE = 0.03  # of the items, when scenes are mixed in among objects
CATEGORY_WEIGHT = 0.2  # beside the labels of points
FEW_SCANS = 40


def _thinned(example: Example, most: int, rng: Generator) -> Example:
    """Only as many points as training can use."""
    pool = augment.MESH_POOL * most
    example = augment.from_mesh(example, pool, rng)
    is_large = len(example.points) > pool
    return augment.under_protocol(example, "uniform", rng, pool) if is_large else example


class ObjectTrainingSet(CloudTrainingSet):
    def __init__(
        self, dataset: Dataset, recipe: Recipe, check: Check, scenes: Dataset | None = None
    ) -> None:
        rng = np.random.default_rng(recipe.seed)
        examples = training_examples(dataset, check)
        super().__init__(recipe, [_thinned(e, recipe.points, rng) for e in examples])
        rng = np.random.default_rng(recipe.seed)
        rooms = training_examples(scenes, anything) if scenes else ()
        self.scenes = [augment.at_spacing(room, Scene.spacing, rng) for room in rooms]
        sizes = np.array([len(scene.points) for scene in self.scenes], np.float64)
        self._scene_shares = sizes / max(sizes.sum(), 1)
        self.description = describe(
            recipe, OBJECT_FEATURES, knows_scenes=bool(self.scenes), finds_object=recipe.any_pose
        )
        self._name_labels(dataset)
        self._realism = Realism(**recipe.realism)
        self._auxiliary = AuxiliaryData(dataset.root, recipe, self.description.categories)
        self.description.knows_foreign = bool(
            self._realism.foreign_share and self._auxiliary.foreign
        )
        self._by_group: dict[str, list[Example]] = {}
        for example in self.examples:
            self._by_group.setdefault(example.group, []).append(example)

    @abstractmethod
    def _with_targets(self, item: Item, example: Example, rng: Generator) -> Item: ...

    def sample(self, row: int, rng: Generator) -> Item:
        item, example = samples.object_sample(self.examples[row], self.recipe, self._realism, rng)
        return self._with_targets(item, example, rng)

    def _real_sample(self, rng: Generator) -> Item:
        """Virtual scans make up for a class that has few real ones."""
        scans = self._auxiliary.real_scans(rng)
        is_real = rng.random() < len(scans) / (len(scans) + FEW_SCANS)
        examples = scans if is_real else self._by_group[scans[0].group]
        recipe = replace(self.recipe, uniform_share=0.8)
        realism = replace(self._realism, scanned_share=float(not is_real))
        example = examples[rng.integers(len(examples))]
        return self._with_targets(*samples.object_sample(example, recipe, realism, rng), rng)

    def _foreign_sample(self, rng: Generator) -> Item:
        if (other := self._auxiliary.non_object(rng)) is not None:
            return samples.scene_among_objects(other, self.recipe, rng)
        foreign = self._auxiliary.foreign_object(rng)
        return samples.foreign_sample(foreign, self.recipe, self._realism, rng)

    def _name_labels(self, dataset: Dataset) -> None:
        """Put the labels and categories in the description."""

    @abstractmethod
    def _loss(
        self, model: Model, items: Sequence[Item], inputs: Inputs, outputs: Outputs
    ) -> Tensor: ...

    def loss(self, model: Model, number: int, seed: int) -> Tensor:
        items, rng = self.batch(number)
        for _ in range(rng.binomial(len(items), SCENE_SHARE) if self.scenes else 0):
            scene = self.scenes[rng.choice(len(self.scenes), p=self._scene_shares)]
            items.append(samples.scene_among_objects(scene, self.recipe, rng))
        size, realism = self.recipe.batch_size, self._realism
        if self._auxiliary.real:
            items += [self._real_sample(rng) for _ in range(round(size * realism.real_share))]
        items += [self._foreign_sample(rng) for _ in range(round(size * realism.foreign_share))]
        inputs = collate(items, seed, model.device)
        outputs = model.network(inputs)
        pose = self.recipe.pose_weight * pose_loss(items, outputs)
        return self._loss(model, items, inputs, outputs) + pose


class ClassTrainingSet(ObjectTrainingSet):
    def _name_labels(self, dataset: Dataset) -> None:
        self.description.categories = sorted({example.group for example in self.examples})
        if len(self.description.categories) < 2:
            cause = "a classifier needs a folder for each of at least two classes"
            raise FileError(dataset.root, cause)

    def _with_targets(self, item: Item, example: Example, rng: Generator) -> Item:
        return replace(item, category=self.description.categories.index(example.group))

    def batch(self, number: int) -> tuple[list[Item], Generator]:
        items, rng = super().batch(number)
        upright = [item for item in items if item.upright]
        return [
            samples.mixed(item, upright[rng.integers(len(upright))], rng)
            if item.upright and augment.happens(self.recipe.mixed_share, rng)
            else item
            for item in items
        ], rng

    def _loss(
        self, model: Model, items: Sequence[Item], inputs: Inputs, outputs: Outputs
    ) -> Tensor:
        assert outputs.clouds is not None
        if self.recipe.mixed_share:
            return mixed_cross_entropy(outputs.clouds, items, self.recipe.label_smoothing)
        return cross_entropy(outputs.clouds, inputs.categories, self.recipe.label_smoothing)


class PartTrainingSet(ObjectTrainingSet):
    def _name_labels(self, dataset: Dataset) -> None:
        used: dict[str, set[int]] = {}
        for example in self.examples:
            labels = np.flatnonzero(label_counts(example)).tolist()
            used.setdefault(example.group, set()).update(labels)
        about = self.description
        about.categories, about.labels = sorted(used), label_names(dataset, self.examples)
        about.parts = {name: sorted(used[name]) or [0] for name in about.categories}

    def _with_targets(self, item: Item, example: Example, rng: Generator) -> Item:
        assert example.labels is not None
        queries = augment.some_rows(len(item.points), self.recipe.queries, rng)
        category = self.description.categories.index(example.group)
        return replace(item, category=category, queries=queries, targets=example.labels[queries])

    def _loss(
        self, model: Model, items: Sequence[Item], inputs: Inputs, outputs: Outputs
    ) -> Tensor:
        assert outputs.points is not None
        targets, sizes = _targets(items, model), [len(item.queries) for item in items]
        clouds = torch.from_numpy(np.repeat(np.arange(len(items)), sizes)).to(model.device)
        # Only a category's own parts compete, so only their columns are worked on.
        own, is_part = (table[inputs.categories[clouds]] for table in model.part_table)
        logits = outputs.points.gather(1, own).masked_fill(~is_part, -50)
        places = (own == targets[:, None]).byte().argmax(dim=1)
        targets = torch.where(targets == UNLABELLED, UNLABELLED, places)
        loss = cross_entropy(logits, targets)
        if model.network.finds_pose:  # the paper's networks keep the paper's loss
            overlap = part_iou_loss(logits, targets, clouds, len(items))
            loss = loss + self.recipe.overlap_weight * overlap
        if outputs.clouds is None:
            return loss
        smoothing = self.recipe.label_smoothing
        return loss + CATEGORY_WEIGHT * cross_entropy(outputs.clouds, inputs.categories, smoothing)


class WholeNormalTrainingSet(ObjectTrainingSet):
    """For the paper's networks, which see a shape at once and give normals with their signs."""

    def _with_targets(self, item: Item, example: Example, rng: Generator) -> Item:
        return replace(item, queries=np.arange(len(item.points)), targets=example.normals)

    def _loss(
        self, model: Model, items: Sequence[Item], inputs: Inputs, outputs: Outputs
    ) -> Tensor:
        assert outputs.points is not None
        return 1 - functional.cosine_similarity(outputs.points, _targets(items, model)).mean()


def _targets(items: Sequence[Item], model: Model) -> Tensor:
    return joined([item.targets for item in items if item.targets is not None], model.device)
