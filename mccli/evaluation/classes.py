"""A classifier's accuracy."""

import re
from collections.abc import Iterable
from pathlib import PurePath

import numpy as np

from mccli.datasets.dataset import Example
from mccli.datasets.labels import plain_name
from mccli.errors import FileError
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.corruptions import corrupted
from mccli.evaluation.metrics import Scores, by_name, calibration_error, percent
from mccli.evaluation.temperature import Evidence
from mccli.geometry import Points, to_local
from mccli.inference.interpolation import best_labels
from mccli.inference.objects import classify
from mccli.model.familiarity import familiarity
from mccli.model.file import Model


def _summary(groups: list[str], rows: Points) -> Scores:
    correct, confidences, warned = rows.T
    classes = by_name(groups, correct)
    return {
        "clouds": len(rows),
        "accuracy": percent(correct),
        "class_accuracy": round(float(np.mean(list(classes.values()))), 2),
        "calibration_error": calibration_error(confidences, correct),
        "warned": percent(warned),
        "classes": {name: {"accuracy": value} for name, value in classes.items()},
    }


def _by_prefix(files: list[str], groups: list[str], rows: Points) -> Scores:
    prefixes = np.array([re.split(r"[\W_]", PurePath(file).name)[0] for file in files])
    scores = {
        str(own): _summary(np.array(groups)[prefixes == own].tolist(), rows[prefixes == own])
        for own in np.unique(prefixes)
    }
    mean = np.mean([own["accuracy"] for own in scores.values()])
    return {"mean_accuracy": round(float(mean), 2), "groups": scores}


def score(
    model: Model, examples: Iterable[Example], conditions: Conditions, evidence: Evidence
) -> Scores:
    about, files, groups, rows = model.description, [], [], []
    numbers = {plain_name(name): number for number, name in enumerate(about.categories)}
    for example in examples:
        xyz = corrupted(example, conditions, about).points
        logits, foreground, outputs = classify.predict(
            model, to_local(xyz), "auto", conditions.seed
        )
        right = numbers.get(plain_name(example.group))
        if right is not None:
            evidence.add(logits[None], np.array([right]), familiarity(model, outputs))
        (best,), (confidence,) = best_labels(logits[None], about.temperature)
        files.append(example.name)
        groups.append(example.group)
        is_warned = classify.is_unfamiliar(model, xyz, foreground, outputs, conditions.seed)
        rows.append((best == right, confidence, is_warned))
    scores = _summary(groups, np.array(rows))
    missing = {group for group in groups if plain_name(group) not in numbers}
    if missing == set(groups):
        raise FileError(files[0], f"the model has no class '{groups[0]}', the name of its folder")
    if missing:
        scores["missing_labels"] = sorted(missing)
    return scores | _by_prefix(files, groups, np.array(rows)) if conditions.by_prefix else scores
