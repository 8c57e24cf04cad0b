"""A scene segmenter's scores, overall and for each group."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mccli.cloud import Column
from mccli.datasets.dataset import Example
from mccli.errors import FileError
from mccli.evaluation import cloth_filter
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.confusion import ConfusionMatrix
from mccli.evaluation.corruptions import Posing, corrupted
from mccli.evaluation.matching import LabelMatcher
from mccli.evaluation.metrics import Scores, calibration_error, percent
from mccli.evaluation.scene_corruptions import corrupted_scene
from mccli.evaluation.stacking import stacked
from mccli.evaluation.temperature import Evidence
from mccli.geometry import Points, to_z_up
from mccli.inference.labelling import Request
from mccli.inference.scenes.frame_search import find_frame
from mccli.inference.scenes.label import is_unfamiliar
from mccli.inference.scenes.predict import predict
from mccli.model.file import Model
from mccli.transforms import augment

POSING = Posing(augment.MESH_SCENE_POINTS, any_scale=False)


def _across_groups(groups: dict[str, Scores]) -> Scores:
    """The mean and the worst, since groups differ far more than the clouds of one."""
    scores = {}
    for key in ("common_miou", "whole_common_miou", "ground_error", "cloth_ground_error"):
        if values := [group[key] for group in groups.values() if key in group]:
            scores[f"mean_{key}"] = round(float(np.mean(values)), 2)
            scores[f"worst_{key}"] = max(values) if key.endswith("error") else min(values)
    return scores


@dataclass(frozen=True)
class _Prediction:
    labels: Column  # of each point
    confidence: Column
    metres: float  # in one unit of the points
    is_unfamiliar: bool
    # For calibration: some of the points, and their logits.
    sampled_rows: Column
    logits: Points
    familiarity: float | None


def _predict(model: Model, example: Example, seed: int) -> _Prediction:
    """As `segment` does it, with nothing declared but the file's units."""
    request = Request(units="m" if example.has_units else "auto", seed=seed)
    frame = find_frame(model, example.points, request)
    answer = predict(model, frame, example.points, example.colors, example.returns, request)
    return _Prediction(
        answer.labels,
        answer.confidence,
        frame.metres,
        is_unfamiliar(model, frame, answer.sides, answer.familiarity),
        answer.sampled_rows,
        answer.sample,
        answer.familiarity,
    )


def _add_evidence(evidence: Evidence, model: Model, truth: Column, prediction: _Prediction) -> None:
    """Points of a label that is held back would flatten the confidences of all others."""
    about, priors = model.description, model.scene.priors
    held_back = [n for n, name in enumerate(about.labels) if priors.get(name, 0) < 0]
    truth = truth[prediction.sampled_rows]
    usable = (truth >= 0) & (truth < len(about.labels)) & ~np.isin(truth, about.unused + held_back)
    evidence.add(prediction.logits[usable], truth[usable], prediction.familiarity)


def score(
    model: Model, examples: Iterable[Example], conditions: Conditions, evidence: Evidence
) -> Scores:
    about, matcher = model.description, LabelMatcher(model.description)
    ground = model.scene.ground_labels(about.labels)
    has_rival = conditions.rivals and len(ground) == 1 and cloth_filter.is_installed()
    matrices: dict[str, ConfusionMatrix] = {}
    samples, warned = [], []
    for whole in stacked(map(matcher.matched, examples), conditions, about):
        example = corrupted(corrupted_scene(whole, conditions, about), conditions, about, POSING)
        assert example.labels is not None and whole.labels is not None
        prediction = _predict(model, example, conditions.seed)
        warned.append(prediction.is_unfamiliar)
        known = example.labels >= 0
        if not known.any():
            continue
        truth, labels = example.labels[known], prediction.labels[known]
        matrix = matrices.setdefault(example.group, ConfusionMatrix())
        matrix.add(example.points[known] / (conditions.scale or 1), truth, labels)
        if conditions.half_rings:
            matrix.whole.update(dict(enumerate(np.bincount(whole.labels[whole.labels >= 0]))))
        sides = np.array([-1 if t.is_ground is None else t.is_ground for t in matcher.truths])
        if ground:
            matrix.add_ground("ground_error", sides[truth], np.isin(labels, ground))
        if has_rival:
            turn = to_z_up(example.up or conditions.up or about.up)
            is_ground = cloth_filter.finds_ground(example.points @ turn.T * prediction.metres)
            matrix.add_ground("cloth_ground_error", sides[truth], is_ground[known])
        is_right = matcher.possible[truth[::16], labels[::16]]
        samples.append(np.stack([prediction.confidence[known][::16], is_right]))
        _add_evidence(evidence, model, example.labels, prediction)
    if not matrices:
        cause = "it has no labelled point, and nor has any other cloud that was scored"
        raise FileError(example.name, cause)
    scores = {"clouds": len(warned)} | reduce(operator.add, matrices.values()).scores(matcher)
    scores["calibration_error"] = calibration_error(*np.concatenate(samples, axis=1))
    scores["warned"] = percent(warned)
    if len(matrices) > 1:
        groups = {name: matrix.scores(matcher) for name, matrix in sorted(matrices.items())}
        scores |= _across_groups(groups) | {"groups": groups}
    return scores | matcher.report(example.name)
