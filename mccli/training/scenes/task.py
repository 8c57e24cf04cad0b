"""The task of scenes, whatever their kind."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mccli.datasets.dataset import Dataset
from mccli.datasets.loading import with_labels
from mccli.evaluation import scenes as scoring
from mccli.ext.surface import Floats
from mccli.model.file import Description, Model
from mccli.preprocess.features import Site
from mccli.preprocess.items import run
from mccli.preprocess.scene_frame import on_floor
from mccli.training.base_task import Task
from mccli.training.recipe import Recipe
from mccli.training.scenes.training_set import SceneTrainingSet
from mccli.training.training_set import TrainingSet


class Scenes(Task):
    validation_clouds = (8, 60)
    posing = scoring.POSING
    shapes = ("room",)
    shapes_each = shapes_a_batch = 1
    shape_points = 40_000
    check = staticmethod(with_labels)
    score = staticmethod(scoring.score)

    def training_set(self, dataset: Dataset, recipe: Recipe) -> TrainingSet:
        return SceneTrainingSet(dataset, recipe, self.check)

    def headline(self, about: Description) -> str:
        return "miou"

    def one_pass(self, model: Model, points: Floats) -> Callable[[], object]:
        rows = np.arange(len(points))
        item = replace(Site(model.scene, on_floor(points)).item(rows), queries=rows)
        return partial(run, model, [item], 0)
