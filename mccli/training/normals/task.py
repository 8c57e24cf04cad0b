"""The task of normals: patch by patch, or for the paper's networks a whole shape at once."""

from collections.abc import Callable
from functools import partial

from mccli.datasets.dataset import Dataset
from mccli.datasets.loading import with_normals
from mccli.evaluation import normals as scoring
from mccli.ext.surface import Floats
from mccli.inference import normals
from mccli.model.file import Description, Model
from mccli.training.base_task import Task
from mccli.training.normals.training_set import NormalTrainingSet
from mccli.training.objects.task import whole_shape_pass
from mccli.training.objects.training_set import WholeNormalTrainingSet
from mccli.training.recipe import Recipe
from mccli.training.training_set import TrainingSet


def _by_patches(settings: Recipe | Description) -> bool:
    return settings.network == "default"


class Normals(Task):
    validation_clouds = (6, 16)
    posing = scoring.POSING
    shapes_each = 1
    check = staticmethod(with_normals)
    score = staticmethod(scoring.score)

    def training_set(self, dataset: Dataset, recipe: Recipe) -> TrainingSet:
        kind = NormalTrainingSet if _by_patches(recipe) else WholeNormalTrainingSet
        return kind(dataset, recipe, self.check)

    def headline(self, about: Description) -> str:
        return "rmse" if _by_patches(about) else "cosine_distance"

    def one_pass(self, model: Model, points: Floats) -> Callable[[], object]:
        if _by_patches(model.description):
            return partial(normals.predict, model, points, points, 0)
        return whole_shape_pass(model, points, len(points))

    def shapes_a_step(self, recipe: Recipe) -> float:
        return recipe.batch_size * (recipe.queries / recipe.points if _by_patches(recipe) else 1)
