"""The tasks on single objects."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from mccli.datasets.dataset import Dataset, Example
from mccli.datasets.loading import with_part_labels
from mccli.evaluation import classes as class_scoring
from mccli.evaluation import parts as part_scoring
from mccli.ext.surface import Floats
from mccli.geometry import spread_rows, unit_rows
from mccli.model.file import Description, Model
from mccli.preprocess.items import run
from mccli.preprocess.object_frame import ObjectFrame, object_item
from mccli.training.base_task import Task
from mccli.training.objects.training_set import ClassTrainingSet, ObjectTrainingSet, PartTrainingSet
from mccli.training.recipe import Recipe
from mccli.training.training_set import TrainingSet

PROTOTYPES = 1024


def _prototypes(model: Model, examples: Sequence[Example]) -> Floats:
    """Embeddings of training shapes, as many from each group as it can give."""
    seen: dict[str, int] = {}
    turns = []
    for example in examples:
        seen[example.group] = seen.get(example.group, 0) + 1
        turns.append(seen[example.group])
    about, embeddings = model.description, []
    chosen = np.argsort(turns, kind="stable")[:PROTOTYPES]
    for batch in np.array_split(chosen, -(-len(chosen) // 32)):
        shapes = [spread_rows(examples[row].points, int(1.5 * about.points)) for row in batch]
        items = [object_item(ObjectFrame.upright(p, about.up).apply(p)) for p in shapes]
        embedding = run(model, items, 0).embedding
        assert embedding is not None
        embeddings.append(embedding)
    return unit_rows(np.concatenate(embeddings))


def whole_shape_pass(model: Model, points: Floats, queries: int) -> Callable[[], object]:
    frame = ObjectFrame.upright(points, "z") if model.finds_pose else ObjectFrame.as_stored(points)
    item = replace(object_item(frame.apply(points)), queries=np.arange(queries), category=0)
    return partial(run, model, [item], 0)


class _Objects(Task):
    training_set_type: ClassVar[type[ObjectTrainingSet]]

    def training_set(self, dataset: Dataset, recipe: Recipe) -> TrainingSet:
        return self.training_set_type(dataset, recipe, self.check)

    def training_set_with_scenes(
        self, dataset: Dataset, recipe: Recipe, scenes: Dataset
    ) -> TrainingSet:
        if not recipe.any_pose:
            return super().training_set_with_scenes(dataset, recipe, scenes)
        return self.training_set_type(dataset, recipe, self.check, scenes)

    def prototypes(self, model: Model, examples: Sequence[Example]) -> Floats | None:
        return _prototypes(model, examples) if model.finds_pose else None


class Classes(_Objects):
    validation_clouds = (200, 700)
    training_set_type = ClassTrainingSet
    score = staticmethod(class_scoring.score)

    def headline(self, about: Description) -> str:
        return "accuracy"

    def one_pass(self, model: Model, points: Floats) -> Callable[[], object]:
        return whole_shape_pass(model, points, 0)


class Parts(_Objects):
    validation_clouds = (150, 700)
    shape_points = 2048
    training_set_type = PartTrainingSet
    check = staticmethod(with_part_labels)
    score = staticmethod(part_scoring.score)

    def headline(self, about: Description) -> str:
        return "instance_miou"

    def one_pass(self, model: Model, points: Floats) -> Callable[[], object]:
        return whole_shape_pass(model, points, len(points))
