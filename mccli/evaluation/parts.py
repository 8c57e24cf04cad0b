"""A part segmenter's mean IoU, as the ShapeNetPart benchmark defines it."""

from collections.abc import Iterable

import numpy as np

from mccli import ext
from mccli.cloud import Column
from mccli.datasets.dataset import Example
from mccli.errors import FileError
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.corruptions import corrupted
from mccli.evaluation.matching import LabelMatcher, model_labels
from mccli.evaluation.metrics import Scores, by_name, calibration_error, percent
from mccli.evaluation.temperature import Evidence
from mccli.geometry import to_local
from mccli.inference.objects import parts
from mccli.inference.objects.foreground import find_object
from mccli.model.file import Description, Model
from mccli.preprocess.items import UNLABELLED


def shape_iou(predicted: Column, truth: Column, own_parts: list[int]) -> float:
    """The mean over the category's parts. A part that is neither there nor predicted scores 1."""
    said, real = (labels[truth >= 0, None] == own_parts for labels in (predicted, truth))
    union = (said | real).sum(axis=0)
    return float(np.where(union > 0, (said & real).sum(axis=0) / np.maximum(union, 1), 1).mean())


def _category(example: Example, about: Description) -> str:
    """That of its folder, or else the one that has all of its named parts."""
    if len(about.categories) == 1:
        return about.categories[0]
    if example.group in about.categories:
        return example.group
    assert example.labels is not None
    names, present = example.label_names, np.unique(example.labels[example.labels >= 0]).tolist()
    owners = [
        category
        for category, own in about.parts.items()
        if all(set(own) & {*model_labels(about, n, names, False, category)} for n in present)
    ]
    if not names or len(owners) != 1:
        cause = f"the model has no category '{example.group}', which is the name of its folder"
        raise FileError(example.name, cause)
    return owners[0]


def score(
    model: Model, examples: Iterable[Example], conditions: Conditions, evidence: Evidence
) -> Scores:
    about, groups, rows, points = model.description, [], [], []
    matcher = LabelMatcher(about)
    for example in examples:
        category = _category(example, about)
        example = corrupted(matcher.matched(example, category), conditions, about)
        assert example.labels is not None
        local, truth, own = to_local(example.points), example.labels, about.parts[category]
        foreground = find_object(model, local, "auto", conditions.seed)
        pose = foreground.pose
        answer = parts.predict(model, foreground.subsets, pose, category, conditions.seed)
        labels, confidence = answer.labels(category, local)
        labels[foreground.is_aside(local)] = UNLABELLED
        lacking = np.unique(truth[truth >= len(about.labels)]).tolist()
        given = shape_iou(labels, truth, own + lacking)
        # Under the wrong category every label is wrong, and an absent part earns nothing.
        is_right = answer.likeliest in (category, None)
        warned = pose.is_scene or model.finds_unfamiliar(answer.familiarity)
        groups.append(category)
        rows.append((given, given * is_right, is_right, pose.is_scene, warned))
        points.append(np.stack([confidence, labels == truth])[:, truth >= 0][:, ::8])
        if answer.points is not local:  # the network saw subsets of a dense cloud
            truth = truth[ext.KdTree(local).nearest(answer.points)[0][:, 0]]
        known = np.isin(truth, own)
        evidence.add(
            answer.logits[known][:, own], np.searchsorted(own, truth[known]), answer.familiarity
        )
    given_ious, inferred_ious, right, scenes, warnings = np.array(rows).T
    classes, inferred_classes = by_name(groups, given_ious), by_name(groups, inferred_ious)
    scores: Scores = {
        "clouds": len(rows),
        "instance_miou": percent(given_ious),
        "class_miou": round(float(np.mean(list(classes.values()))), 2),
    }
    if not model.layers.needs_category:
        scores |= {
            "instance_miou_inferred": percent(inferred_ious),
            "class_miou_inferred": round(float(np.mean(list(inferred_classes.values()))), 2),
            "category_accuracy": percent(right),
            "taken_for_scene": percent(scenes),
            "warned": percent(warnings),
        }
    scores |= matcher.report(example.name)
    return scores | {
        "calibration_error": calibration_error(*np.concatenate(points, axis=1)),
        "classes": {name: {"miou": value} for name, value in classes.items()},
    }
