"""The training set for scenes: real and generated ones, their augmentation, and the loss."""

from dataclasses import asdict, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from torch import Tensor

from mccli.datasets.dataset import Dataset, Example, possible_labels
from mccli.datasets.labels import usual_codes
from mccli.datasets.loading import Check
from mccli.geometry import Points, spread_rows, to_z_up
from mccli.model.file import Model
from mccli.model.scene import Scene
from mccli.preprocess.features import feature_count
from mccli.preprocess.items import Item, collate, joined
from mccli.preprocess.scene_frame import extents, heights_above
from mccli.training.losses import partial_label_cross_entropy, pose_loss, soft_iou_loss
from mccli.training.recipe import Recipe
from mccli.training.scenes.augmentation import Augmentation
from mccli.training.scenes.fit import FitTask
from mccli.training.scenes.generated import GeneratedScenes, load_props
from mccli.training.training_set import (
    CloudTrainingSet,
    describe,
    label_counts,
    label_names,
    training_examples,
)
from mccli.training.variety import Variety
from mccli.transforms import augment, scanner, storeys

FAVOURED_SHARE = 0.01  # of its points, for a cloud to count as having a label
MOST_PASTED = 4000


class SceneTrainingSet(CloudTrainingSet):
    def __init__(self, dataset: Dataset, recipe: Recipe, check: Check) -> None:
        self.scene, self.variety = Scene(**recipe.scene), Variety(**recipe.variety)
        rng = np.random.default_rng(recipe.seed)
        examples = training_examples(dataset, check)
        super().__init__(recipe, [self._prepared(e, recipe.up, rng) for e in examples])
        names = self._label_names(dataset)
        self._widen_limits()
        self._possible = possible_labels(len(names), dataset.merged)
        self._counts = np.zeros((len(self.examples), len(self._possible)))
        for counts, example in zip(self._counts, self.examples, strict=True):
            own = label_counts(example)
            counts[: len(own)] = own
        is_used = np.asarray(self._possible[self._counts.any(axis=0)].any(axis=0))
        self._used = {name: number for number, name in enumerate(names) if is_used[number]}
        self.description = describe(
            recipe,
            feature_count(self.scene),
            labels=names,
            scene=asdict(self.scene),
            unused=np.flatnonzero(~is_used).tolist(),
        )

        ground = self.scene.ground_labels(names)
        is_ground = np.ones(len(self._possible), np.bool_) & self._possible.any(axis=1)
        is_ground &= ~np.delete(self._possible, ground, axis=1).any(axis=1)
        self._ground_codes = np.flatnonzero(is_ground)
        self.examples = [self._with_heights(example) for example in self.examples]
        self._densities = [scanner.density(example.points) for example in self.examples]
        self._favour()
        self._generated = GeneratedScenes(
            self.variety,
            self._used,
            load_props(dataset, self.examples, names, self.variety),
            lambda example, rng: self._with_heights(self._prepared(example, "z", rng)),
            recipe.seed,
        )
        self._fit = None
        if self.scene.fit_spacing and recipe.any_pose:
            self._fit = FitTask(self.scene, self.variety, dataset, self._draw_scene, recipe.seed)
        self._augmentation = Augmentation(
            recipe, self.scene, self.variety, self._used, ground, self._things
        )

    def _prepared(self, example: Example, up: str, rng: Generator) -> Example:
        example = augment.at_spacing(example, self.scene.spacing, rng)
        if "color" not in self.scene.features:
            example = replace(example, colors=None)
        if up == "z":
            return example
        origin = tuple(to_z_up(up) @ example.origin)
        return replace(augment.transformed(example, to_z_up(up)), origin=origin)

    def _label_names(self, dataset: Dataset) -> list[str]:
        """The scene keeps only their codes: a class's own, the recipe's, or a usual name's."""
        names, codes = label_names(dataset, self.examples), self.scene.codes
        if all(example.has_asprs_labels for example in self.examples):
            codes = {name: number for number, name in enumerate(names)}
            self.scene = replace(self.scene, codes_by_height=False)
        elif codes:
            codes = {name: usual[0] for name in names if (usual := usual_codes(name))} | codes
        self.scene = replace(self.scene, codes={n: codes[n] for n in names if n in codes})
        return names

    def _widen_limits(self) -> None:
        """A model never warns of the size of scenes like those it was trained on."""
        scene, sides = self.scene, np.array([extents(example.points) for example in self.examples])
        across = np.linalg.norm(sides, axis=1)
        self.scene = replace(
            scene,
            smallest=min(scene.smallest, float(across.min()) / 1.5),
            largest=scene.largest and max(scene.largest, 1.5 * float(across.max())),
            tallest=scene.tallest and max(scene.tallest, 1.5 * float(sides[:, 2].max())),
        )

    def _with_heights(self, example: Example) -> Example:
        assert example.labels is not None
        ground = example.points[np.isin(example.labels, self._ground_codes)]
        if not len(ground):
            return example
        heights = heights_above(spread_rows(ground, 100_000), example.points)
        return replace(
            example, heights=np.where(np.isin(example.labels, self._ground_codes), 0, heights)
        )

    def _favour(self) -> None:
        for name, factor in self.variety.favoured.items():
            if name in self._used:
                has_it = self._counts[:, self._used[name]] > FAVOURED_SHARE * self._counts.sum(
                    axis=1
                )
                self.shares = self.shares * np.where(has_it, factor, 1)
                self.shares /= self.shares.sum()
            elif any(in_group := [example.group == name for example in self.examples]):
                self.shares = self.shares * np.where(in_group, factor, 1)
                self.shares /= self.shares.sum()

    @cached_property
    def _donors(self) -> list[list[Example]]:
        """For each label to paste, its points in each cloud that has some."""
        labels = [self._used[name] for name in self.variety.pasted if name in self._used]
        grounded = [example for example in self.examples if example.heights is not None]
        things = [[e.rows(np.flatnonzero(e.labels == label)) for e in grounded] for label in labels]
        return [own for each in things if (own := [t for t in each if len(t.points) > 30])]

    def _things(self, rng: Generator) -> Example:
        if not self._donors:
            return replace(self.examples[0].rows(np.arange(0)), heights=np.empty(0, np.float32))
        donors = self._donors[rng.integers(len(self._donors))]
        things = donors[rng.integers(len(donors))]
        start = int(rng.integers(max(1, len(things.points) - MOST_PASTED)))
        return things.rows(np.arange(start, min(start + MOST_PASTED, len(things.points))))

    def _draw_scene(self, rng: Generator) -> Example:
        real = self.examples[rng.choice(len(self.examples), p=self.shares)]
        return self._generated.draw(rng) or real

    def sample(self, row: int, rng: Generator) -> Item:
        if generated := self._generated.draw(rng):
            return self._augmentation.sample(generated, np.inf, rng, self.variety.vary_generated)
        return self._augmentation.sample(self._in_building(row, rng), self._densities[row], rng)

    def _in_building(self, row: int, rng: Generator) -> Example:
        example = self.examples[row]
        if augment.happens(self.variety.storeys_share, rng):
            group = [other for other in self.examples if other.group == example.group]
            others = [group[n] for n in rng.integers(len(group), size=rng.integers(1, 3))]
            example = storeys.offset_building([example, *others], rng)
        if augment.happens(self.variety.reflections_share, rng):
            example = storeys.over_shiny_floor(example, scanner.log_uniform(0.01, 0.4, rng), rng)
        if augment.happens(self.variety.sweeps_share, rng):
            example = scanner.as_sweep(example, rng)
        return example

    @cached_property
    def _weights(self) -> Points:
        """Of each code. A merged one weighs as the commonest of its labels."""
        shares = self.shares @ (
            self._counts / np.maximum(self._counts.sum(axis=1, keepdims=True), 1)
        )
        weights = (shares[: self._possible.shape[1]] + 0.005) ** -self.recipe.class_weights
        return np.asarray(np.where(self._possible, weights, weights.max()).min(axis=1), np.float32)

    def loss(self, model: Model, number: int, seed: int) -> Tensor:
        items, rng = self.batch(number)
        outputs = model.network(collate(items, seed, model.device))
        pose = self._fit.loss(model, rng, seed) if self._fit else pose_loss(items, outputs)
        loss = self.recipe.pose_weight * pose
        if outputs.points is None:
            return loss
        codes = [item.targets for item in items if item.targets is not None]
        possible = joined([self._possible[own] for own in codes], model.device)
        weights = joined([self._weights[own] for own in codes], model.device)
        loss = loss + partial_label_cross_entropy(outputs.points, possible, weights)
        if not model.network.finds_pose:  # the paper's networks keep the paper's loss
            return loss
        return loss + self.recipe.overlap_weight * soft_iou_loss(outputs.points, possible)
