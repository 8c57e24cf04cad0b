"""The table of tasks."""

from collections.abc import Iterable
from dataclasses import replace

from mccli.bundled import PAPERS, TASK_OF
from mccli.errors import MccliError
from mccli.model.file import Model
from mccli.nn.networks import NETWORKS
from mccli.training.choice.task import Choosing
from mccli.training.conditions import Conditions, Evidence, Scores
from mccli.training.course import Course
from mccli.training.dataset import Dataset, Example
from mccli.training.normals.task import Normals
from mccli.training.objects.task import Classes, Parts
from mccli.training.recipe import Recipe
from mccli.training.scenes.task import Scenes
from mccli.training.task import Task

TASKS: dict[str, Task] = {
    "classify": Classes(),
    "parts": Parts(),
    "scenes": Scenes(),
    "normals": Normals(),
    "choice": Choosing(),
}


def task_of(name: str) -> Task:
    """The task behind a name that `mccli train` takes."""
    return TASKS[TASK_OF[name]]


def make_course(dataset: Dataset, recipe: Recipe, scenes: Dataset | None = None) -> Course:
    networks = NETWORKS[TASK_OF[recipe.task]]
    if recipe.network not in networks:
        known = ", ".join(networks)
        raise MccliError(f"{recipe.task} has the networks {known}, not '{recipe.network}'")
    if recipe.network in PAPERS:
        recipe = replace(recipe, any_pose=False)  # they cannot tell which way is up
    task = task_of(recipe.task)
    return (
        task.course_with_scenes(dataset, recipe, scenes) if scenes else task.course(dataset, recipe)
    )


def score(
    model: Model,
    examples: Iterable[Example],
    conditions: Conditions,
    evidence: Evidence | None = None,
) -> Scores:
    task = task_of(model.description.task)
    return task.score(model, examples, conditions, evidence or Evidence())
