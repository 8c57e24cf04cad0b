"""Fits a trained model's confidences, and its limit for warnings, to the validation data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mccli.datasets.dataset import Example
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.metrics import Scores
from mccli.evaluation.temperature import Evidence, best_temperature
from mccli.model.file import Model
from mccli.training.task_registry import score, task_of

FALSE_WARNINGS = 0.04  # the share of validation clouds that are to be called unfamiliar
UNFAMILIAR_TRUST = 0.4  # so that no confidence of an unfamiliar cloud reaches a half
FEWEST_FOR_WARNINGS = 20
# A handful of clouds has no such quantile, so the limit is put well below the lowest.
FEWEST_FOR_ANY_WARNING, SLACK_FOR_FEW = 5, 0.15
PARTIAL_VIEWS, MOST_VIEWS = ("lambert", "occlusion"), 400


def _familiarity(model: Model, validation: Sequence[Example], view: Conditions) -> list[float]:
    evidence = Evidence()
    score(model, validation[:MOST_VIEWS], view, evidence)
    return evidence.familiarity


def calibrated(
    model: Model, training: Sequence[Example], validation: Sequence[Example]
) -> tuple[Model, Scores]:
    """Also returns the scores on the validation data."""
    about = replace(model.description, temperature=1.0, unfamiliar_below=None)
    about.unfamiliar_trust = UNFAMILIAR_TRUST
    about.asks_router = about.task == "classify" and about.finds_object
    prototypes = task_of(about.task).prototypes(model, training)
    model = Model(about, model.network, prototypes, locator=model.locator)
    evidence = Evidence()
    scores = score(model, validation, Conditions(orient=False), evidence) if validation else {}
    # The router may take a user's own kinds, such as trees or plates, for scenes or planes.
    about.asks_router &= scores.get("warned", 100) <= 100 * FALSE_WARNINGS
    about.temperature = best_temperature(evidence)
    if len(evidence.familiarity) >= FEWEST_FOR_WARNINGS:
        kinds = [evidence.familiarity]
        if about.knows_foreign:
            kinds += [_familiarity(model, validation, Conditions(view)) for view in PARTIAL_VIEWS]
        if about.family == "scenes" and "color" in model.scene.features:
            # Sweeps and SLAM maps have none, which makes the network less sure and no less at home.
            kinds.append(_familiarity(model, validation, Conditions(color=False)))
        about.unfamiliar_below = min(float(np.quantile(k, FALSE_WARNINGS)) for k in kinds if k)
    elif len(evidence.familiarity) >= FEWEST_FOR_ANY_WARNING:
        about.unfamiliar_below = min(evidence.familiarity) - SLACK_FOR_FEW
    return model, scores
