"""Counts a scene network's predictions against the truth, and turns the counts into scores.

A point with a merged label is right if it gets any label that the code stands for. It is left out
of those labels' IoU, and counts against any other label that it gets. A point whose label the model
lacks is always wrong.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mccli.cloud import Column
from mccli.evaluation.matching import LabelMatcher
from mccli.evaluation.metrics import Scores, percent
from mccli.geometry import Points

VOXEL = 0.05  # metres
COMMON = 500  # points, for a label to count in `common_miou`


def _pairs(truth: Column, predicted: Column) -> Counter[tuple[int, int]]:
    width = int(predicted.max()) + 1
    counts = np.bincount(truth.astype(np.int64) * width + predicted)
    return Counter({divmod(int(pair), width): int(counts[pair]) for pair in np.flatnonzero(counts)})


def _dense(pairs: Counter[tuple[int, int]], shape: tuple[int, ...]) -> Column:
    counts = np.zeros(shape, np.int64)
    for pair, count in pairs.items():
        counts[pair] = count
    return counts


def voxel_majorities(points: Points, labellings: list[Column], count: int) -> list[Column]:
    """For each labelling, the commonest label in each occupied voxel."""
    cells = np.floor(points / VOXEL).astype(np.int64) % 2**20
    voxels = np.unique(cells @ [1, 2**20, 2**40], return_inverse=True)[1]
    majorities = []
    for labels in labellings:
        pairs, sizes = np.unique(voxels * count + labels, return_counts=True)
        pairs = pairs[np.lexsort((-sizes, pairs // count))]
        majorities.append(pairs[np.diff(pairs // count, prepend=-1) > 0] % count)
    return majorities


@dataclass
class ConfusionMatrix:
    """Of one group of clouds."""

    # By the row of the truth in a `LabelMatcher`, and the predicted label.
    points: Counter[tuple[int, int]] = field(default_factory=Counter)
    voxels: Counter[tuple[int, int]] = field(default_factory=Counter)
    # By the row of the truth: the points before half the rings were dropped.
    whole: Counter[int] = field(default_factory=Counter)
    # By the name of the score: each cloud's points wrongly called ground or not, and all of them.
    ground: dict[str, list[tuple[int, int]]] = field(default_factory=dict)

    def add(self, points: Points, truth: Column, predicted: Column) -> None:
        count = int(max(truth.max(), predicted.max())) + 1
        self.points += _pairs(truth, predicted)
        self.voxels += _pairs(*voxel_majorities(points, [truth, predicted], count))

    def add_ground(self, name: str, sides: Column, is_called_ground: Column) -> None:
        """`sides` is 1 where the truth is ground, 0 where it is not, and -1 where it may be."""
        known = sides >= 0
        if known.any():
            wrong = int((sides[known] != is_called_ground[known]).sum())
            self.ground.setdefault(name, []).append((wrong, int(known.sum())))

    def __add__(self, other: "ConfusionMatrix") -> "ConfusionMatrix":
        ground = {
            k: self.ground.get(k, []) + other.ground.get(k, []) for k in self.ground | other.ground
        }
        return ConfusionMatrix(
            self.points + other.points, self.voxels + other.voxels, self.whole + other.whole, ground
        )

    def scores(self, matcher: LabelMatcher) -> Scores:
        """Means are over the labels that the data has."""
        possible, names = matcher.possible, [truth.name for truth in matcher.truths]
        points, voxels = _dense(self.points, possible.shape), _dense(self.voxels, possible.shape)
        is_single = np.array(names) != ""
        sizes, voxel_sizes = points.sum(axis=1) * is_single, voxels.sum(axis=1) * is_single
        false_positives = possible @ (points * ~possible).sum(axis=0)
        ious = (points * possible).sum(axis=1) / np.maximum(sizes + false_positives, 1)
        voxel_accuracy = (voxels * possible).sum(axis=1) / np.maximum(voxel_sizes, 1)

        def mean(values: Column) -> float:
            return percent(values) if len(values) else 0.0

        def common_miou(counts: Column) -> float:
            return mean(ious[(counts >= min(COMMON, max(counts.max(), 1))) & (sizes > 0)])

        scores: Scores = {
            "miou": mean(ious[sizes > 0]),
            "common_miou": common_miou(sizes),
            "accuracy": percent(points[possible].sum() / points.sum()),
            "class_voxel_accuracy": mean(voxel_accuracy[voxel_sizes > 0]),
        }
        if self.whole:
            whole = np.array([self.whole[row] for row in range(len(names))]) * is_single
            scores["whole_common_miou"] = common_miou(whole)
        for name, clouds in self.ground.items():
            wrong, known = np.transpose(clouds)
            scores[name] = percent(wrong.sum() / known.sum())
            scores[f"{name}_by_cloud"] = percent(wrong / known)
        scores["classes"] = {
            names[label]: {
                "iou": percent(ious[label]),
                "voxel_accuracy": percent(voxel_accuracy[label]),
                "points": int(sizes[label]),
            }
            for label in np.flatnonzero(sizes)
        }
        return scores
