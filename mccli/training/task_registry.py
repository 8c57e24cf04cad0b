"""The table of tasks. Each is defined in the `task.py` of its own package."""

from collections.abc import Iterable
from dataclasses import replace

from mccli.bundled import PAPERS, TASK_OF
from mccli.datasets.dataset import Dataset, Example
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.metrics import Scores
from mccli.evaluation.temperature import Evidence
from mccli.model.file import Model
from mccli.training.base_task import Task
from mccli.training.locator.task import Locating
from mccli.training.network_options import check_network
from mccli.training.normals.task import Normals
from mccli.training.objects.task import Classes, Parts
from mccli.training.recipe import Recipe
from mccli.training.router.task import Routing
from mccli.training.scenes.task import Scenes
from mccli.training.training_set import TrainingSet

TASKS: dict[str, Task] = {
    "classify": Classes(),
    "parts": Parts(),
    "scenes": Scenes(),
    "normals": Normals(),
    "choice": Routing(),
    "locator": Locating(),
}


def task_of(name: str) -> Task:
    """The task behind a name that `mccli train` takes."""
    return TASKS[TASK_OF[name]]


def make_training_set(
    dataset: Dataset, recipe: Recipe, scenes: Dataset | None = None
) -> TrainingSet:
    check_network(recipe)
    if recipe.network in PAPERS:
        recipe = replace(recipe, any_pose=False)  # they cannot tell which way is up
    task = task_of(recipe.task)
    return (
        task.training_set_with_scenes(dataset, recipe, scenes)
        if scenes
        else task.training_set(dataset, recipe)
    )


def score(
    model: Model,
    examples: Iterable[Example],
    conditions: Conditions,
    evidence: Evidence | None = None,
) -> Scores:
    task = task_of(model.description.task)
    return task.score(model, examples, conditions, evidence or Evidence())
