"""A normal network's angular error, beside that of plane fits to the nearest k points."""

from collections.abc import Iterable

import numpy as np

from mccli import ext
from mccli.datasets.dataset import Example
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.corruptions import Posing, corrupted
from mccli.evaluation.metrics import Scores, percent
from mccli.evaluation.temperature import Evidence
from mccli.geometry import Points, distinct_rows, to_local, unit_rows
from mccli.inference import normals
from mccli.inference.normals import orientation
from mccli.model.file import Model
from mccli.nn.networks.normals import NormalEstimator

POSING = Posing(any_rotation=True)
PCA_NEIGHBOURS = (8, 16, 32, 64, 128, 256, 512)
SCORED_POINTS = 2000  # of each cloud, drawn at random


def _rmse(predicted: Points, truth: Points) -> float:
    return float(np.sqrt(np.mean(normals.unsigned_angles(predicted, truth) ** 2)))


def _one_cloud(model: Model, example: Example, conditions: Conditions) -> dict[str, float]:
    assert example.normals is not None
    local, seed = to_local(example.points), conditions.seed
    rows = np.random.default_rng(seed).permutation(len(local))[:SCORED_POINTS]
    truth, distinct = unit_rows(example.normals[rows]), distinct_rows(local)
    has_sign = not isinstance(model.network, NormalEstimator)
    if conditions.orient and not has_sign:
        predicted = normals.predict(model, local[distinct], local, seed)
        predicted = orientation.outward(predicted, local, distinct, seed)[rows]
    else:
        predicted = normals.predict(model, local[distinct], local[rows], seed)
    scores = {"rmse": _rmse(predicted, truth)}
    if conditions.orient or has_sign:
        cosines = np.einsum("ij,ij->i", predicted, truth)
        scores |= {"outward": percent(cosines > 0), "cosine_distance": float(1 - cosines.mean())}
    if not has_sign:
        neighbours = ext.KdTree(local).nearest(local[rows], max(PCA_NEIGHBOURS))[0]
        for k in PCA_NEIGHBOURS:
            scores[f"pca_{k}_rmse"] = _rmse(ext.fit_planes(local, neighbours[:, :k]), truth)
    return scores


def score(
    model: Model, examples: Iterable[Example], conditions: Conditions, evidence: Evidence
) -> Scores:
    groups: dict[str, list[dict[str, float]]] = {}
    for example in examples:
        posed = corrupted(example, conditions, model.description, POSING)
        groups.setdefault(example.group, []).append(_one_cloud(model, posed, conditions))

    def means(rows: list[dict[str, float]]) -> dict[str, float]:
        return {key: round(float(np.mean([row[key] for row in rows])), 3) for key in rows[0]}

    clouds = [row for rows in groups.values() for row in rows]
    classes = {
        name: {key: value for key, value in means(rows).items() if not key.startswith("pca")}
        for name, rows in sorted(groups.items())
    }
    return {"clouds": len(clouds), **means(clouds), "classes": classes}
