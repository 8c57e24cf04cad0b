"""A scene segmenter's scores, overall and for each group."""

import operator
from collections.abc import Iterable
from functools import reduce

import numpy as np

from mccli.datasets.dataset import Example, possible_labels
from mccli.errors import FileError
from mccli.evaluation import cloth_filter
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.confusion import ConfusionMatrix, ground_side
from mccli.evaluation.corruptions import Posing, corrupted
from mccli.evaluation.metrics import Scores, calibration_error, percent
from mccli.evaluation.scene_corruptions import corrupted_scene
from mccli.evaluation.stacking import stacked
from mccli.evaluation.temperature import Evidence
from mccli.geometry import to_z_up
from mccli.inference.labelling import Request
from mccli.inference.scenes.label import is_unfamiliar, units_of
from mccli.inference.scenes.predict import SAMPLE, predict
from mccli.model.file import Model
from mccli.transforms import augment

POSING = Posing(augment.MESH_SCENE_POINTS, any_scale=False)


def _across_groups(groups: dict[str, Scores]) -> Scores:
    """The mean and the worst, since groups differ far more than the clouds of one."""
    scores = {}
    for key, worst in (("common_miou", min), ("ground_error", max), ("cloth_ground_error", max)):
        if values := [group[key] for group in groups.values() if key in group]:
            scores[f"mean_{key}"] = round(float(np.mean(values)), 2)
            scores[f"worst_{key}"] = worst(values)
    return scores


def score(
    model: Model, examples: Iterable[Example], conditions: Conditions, evidence: Evidence
) -> Scores:
    about, count = model.description, len(model.description.labels)
    ground = model.scene.ground_labels(about.labels)
    # Points of a label that is held back would flatten the confidences of all others.
    held_back = [n for n, name in enumerate(about.labels) if model.scene.priors.get(name, 0) < 0]
    matrices: dict[str, ConfusionMatrix] = {}
    samples, warned = [], []
    for example in stacked(examples, conditions, about):
        stored = corrupted_scene(example, conditions, about)
        example = corrupted(stored, conditions, about, POSING)
        assert example.labels is not None
        possible = possible_labels(count, example.merged)
        if (highest := example.labels.max()) >= len(possible):
            raise FileError(example.name, f"it has the label {highest}; the model knows {count}")
        request = Request(units="m" if example.has_units else "auto", seed=conditions.seed)
        metres = units_of(model, example.points, request)[1]
        answer = predict(
            model,
            example.points,
            example.colors,
            example.returns,
            metres=metres,
            seed=conditions.seed,
        )
        known = example.labels >= 0
        warned.append(is_unfamiliar(model, answer))
        if not known.any():
            continue
        rows, truth = answer.nearest[known], example.labels[known]
        labels = answer.labels[rows]
        matrix = matrices.setdefault(example.group, ConfusionMatrix(about.labels, possible))
        matrix.add(example.points[known] / (conditions.scale or 1), truth, labels)
        if ground:
            sides = ground_side(possible, ground)[truth]
            matrix.add_ground("ground_error", sides, np.isin(labels, ground))
            if conditions.rivals and len(ground) == 1 and cloth_filter.is_installed():
                upright = (
                    example.points @ to_z_up(example.up or conditions.up or about.up).T * metres
                )
                matrix.add_ground(
                    "cloth_ground_error", sides, cloth_filter.finds_ground(upright)[known]
                )
        samples.append(np.stack([answer.confidence[rows], possible[truth, labels]])[:, ::16])
        step = -(-len(answer.points) // SAMPLE)
        sampled = (rows % step == 0) & (truth < count) & ~np.isin(truth, about.unused + held_back)
        evidence.add(answer.sample[rows[sampled] // step], truth[sampled], answer.familiarity)
    if not matrices:
        cause = "neither it nor any other cloud of the split has a labelled point"
        raise FileError(example.name, cause)
    scores = {"clouds": len(warned)} | reduce(operator.add, matrices.values()).scores()
    scores["calibration_error"] = calibration_error(*np.concatenate(samples, axis=1))
    scores["warned"] = percent(warned)
    if len(matrices) > 1:
        groups = {name: matrix.scores() for name, matrix in sorted(matrices.items())}
        scores |= _across_groups(groups) | {"groups": groups}
    return scores
