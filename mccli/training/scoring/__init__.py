"""Scores a model on examples, through the same code that predicts on users' files."""

from collections.abc import Callable, Iterable

from mccli.tasks.model import Description, Model
from mccli.training.dataset import Example
from mccli.training.scoring import classify, normals, parts, rooms
from mccli.training.scoring.conditions import Conditions, Evidence, Scores

SCORERS: dict[str, Callable[[Model, Iterable[Example], Conditions, Evidence], Scores]] = {
    "classify": classify.score,
    "parts": parts.score,
    "rooms": rooms.score,
    "normals": normals.score,
}


def headline(about: Description) -> str:
    """The one score that stands for a model."""
    if about.task == "normals":
        return "rmse" if about.network == "default" else "cosine_distance"
    return {"classify": "accuracy", "parts": "instance_miou", "rooms": "miou"}[about.task]


def score(
    model: Model,
    examples: Iterable[Example],
    conditions: Conditions,
    evidence: Evidence | None = None,
) -> Scores:
    return SCORERS[model.description.task](model, examples, conditions, evidence or Evidence())


__all__ = ["Conditions", "Evidence", "Scores", "headline", "score"]
