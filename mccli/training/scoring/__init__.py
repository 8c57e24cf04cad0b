"""Scores a model on examples, through the same code that predicts on users' files."""

from collections.abc import Callable, Iterable

from mccli.tasks.model import Model
from mccli.training.dataset import Example
from mccli.training.scoring import classify, normals, parts, rooms
from mccli.training.scoring.conditions import Conditions, Evidence, Scores

SCORERS: dict[str, Callable[[Model, Iterable[Example], Conditions, Evidence], Scores]] = {
    "classify": classify.score,
    "parts": parts.score,
    "rooms": rooms.score,
    "normals": normals.score,
}
HEADLINES = {"classify": "accuracy", "parts": "instance_miou", "rooms": "miou", "normals": "rmse"}


def score(
    model: Model,
    examples: Iterable[Example],
    conditions: Conditions,
    evidence: Evidence | None = None,
) -> Scores:
    return SCORERS[model.description.task](model, examples, conditions, evidence or Evidence())


__all__ = ["HEADLINES", "Conditions", "Evidence", "Scores", "score"]
