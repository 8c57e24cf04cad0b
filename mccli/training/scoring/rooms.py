"""A scene segmenter's mean IoU, and the paper's mean accuracy by class over voxels."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from mccli.cloud import Column
from mccli.errors import FileError
from mccli.geometry import Points
from mccli.tasks import rooms
from mccli.tasks.lifting import best_labels
from mccli.tasks.model import Model
from mccli.training.dataset import Example
from mccli.training.scoring.conditions import (
    Conditions,
    Evidence,
    Scores,
    calibration_error,
    percent,
)

VOXEL = 0.05  # metres


def _confusion(truth: Column, predicted: Column, count: int) -> Column:
    return np.bincount(truth * count + predicted, minlength=count * count).reshape(count, count)


def voxel_majorities(points: Points, labellings: list[Column], count: int) -> list[Column]:
    """For each labelling, the commonest label in each occupied voxel."""
    cells = np.floor(points / VOXEL).astype(np.int64) % 2**20
    voxels = np.unique(cells @ [1, 2**20, 2**40], return_inverse=True)[1]
    size = (voxels.max(initial=-1) + 1) * count
    return [
        np.bincount(voxels * count + labels, minlength=size).reshape(-1, count).argmax(axis=1)
        for labels in labellings
    ]


def _summary(names: list[str], points: Column, voxels: Column) -> Scores:
    """Means are over the labels that the test data has."""
    present, right = points.sum(axis=1) > 0, points.diagonal()
    ious = right / np.maximum(points.sum(axis=0) + points.sum(axis=1) - right, 1)
    voxel_accuracy = voxels.diagonal() / np.maximum(voxels.sum(axis=1), 1)
    return {
        "miou": percent(ious[present]),
        "accuracy": percent(right.sum() / points.sum()),
        "class_voxel_accuracy": percent(voxel_accuracy[voxels.sum(axis=1) > 0]),
        "classes": {
            names[label]: {
                "iou": percent(ious[label]),
                "voxel_accuracy": percent(voxel_accuracy[label]),
            }
            for label in np.flatnonzero(present)
        },
    }


def score(
    model: Model, examples: Iterable[Example], conditions: Conditions, evidence: Evidence
) -> Scores:
    about, count = model.description, len(model.description.labels)
    groups: dict[str, Column] = defaultdict(lambda: np.zeros((2, count, count), np.int64))
    samples, warned = [], []
    for example in examples:
        example = conditions.applied(example, about)
        assert example.labels is not None
        if example.labels.max() >= count:
            raise FileError(
                example.name, f"it has the label {example.labels.max()}; the model knows {count}"
            )
        answer = rooms.predict(model, example.points, example.colors, seed=conditions.seed)
        labels, confidence = best_labels(answer.logits, about.temperature)
        known = example.labels >= 0
        warned.append(rooms.is_unfamiliar(model, answer))
        if not known.any():
            continue
        rows, truth = answer.nearest[known], example.labels[known]
        voxel_truth, voxel_labels = voxel_majorities(
            example.points[known], [truth, labels[rows]], count
        )
        groups[example.group] += np.stack(
            [_confusion(truth, labels[rows], count), _confusion(voxel_truth, voxel_labels, count)]
        )
        samples.append(np.stack([confidence[rows], labels[rows] == truth])[:, ::16])
        evidence.add(answer.logits[rows], truth, rooms.familiarity(answer.logits))
    if not groups:
        raise FileError(
            example.name, "neither it nor any other cloud of the split has a labelled point"
        )
    scores = {"clouds": len(warned)} | _summary(
        about.labels, *np.sum(list(groups.values()), axis=0)
    )
    scores |= {
        "calibration_error": calibration_error(*np.concatenate(samples, axis=1)),
        "warned": percent(warned),
    }
    if len(groups) > 1:
        scores["groups"] = {
            name: _summary(about.labels, *tables) for name, tables in groups.items()
        }
    return scores
