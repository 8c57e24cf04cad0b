"""Counts a scene network's answers against the truth, and turns the counts into scores.

A point with a merged label is right if it gets any label that the code stands for. It is left out
of those labels' IoU, and counts against any other label that it gets.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import Column
from mccli.evaluation.metrics import Scores, percent
from mccli.geometry import Points

VOXEL = 0.05  # metres
COMMON = 500  # points, for a label to count in `common_miou`


def _confusion(truth: Column, predicted: Column, shape: tuple[int, ...]) -> Column:
    return np.bincount(truth * shape[1] + predicted, minlength=shape[0] * shape[1]).reshape(shape)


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


def ground_side(possible: NDArray[np.bool_], ground: list[int]) -> NDArray[np.int8]:
    """For each code: 1 if it is surely ground, 0 if it surely is not, and else -1."""
    may_be = possible[:, ground].any(axis=1)
    may_not_be = np.delete(possible, ground, axis=1).any(axis=1)
    return np.where(may_be == may_not_be, -1, may_be).astype(np.int8)


@dataclass
class ConfusionMatrix:
    """Of one group of clouds."""

    names: list[str]
    possible: NDArray[np.bool_]  # [codes, labels]
    points: Column = field(default_factory=lambda: np.zeros(1, np.int64))  # [codes, labels]
    voxels: Column = field(default_factory=lambda: np.zeros(1, np.int64))
    # By the name of the score: each cloud's points wrongly called ground or not, and all of them.
    ground: dict[str, list[tuple[int, int]]] = field(default_factory=dict)

    def add(self, points: Points, truth: Column, predicted: Column) -> None:
        shape = self.possible.shape
        self.points = self.points + _confusion(truth, predicted, shape)
        majorities = voxel_majorities(points, [truth, predicted], shape[0])
        self.voxels = self.voxels + _confusion(majorities[0], majorities[1], shape)

    def add_ground(self, name: str, sides: Column, is_called_ground: Column) -> None:
        known = sides >= 0
        if known.any():
            wrong = int((sides[known] != is_called_ground[known]).sum())
            self.ground.setdefault(name, []).append((wrong, int(known.sum())))

    def __add__(self, other: "ConfusionMatrix") -> "ConfusionMatrix":
        ground = {
            k: self.ground.get(k, []) + other.ground.get(k, []) for k in self.ground | other.ground
        }
        return ConfusionMatrix(
            self.names,
            self.possible,
            self.points + other.points,
            self.voxels + other.voxels,
            ground,
        )

    def scores(self) -> Scores:
        """Means are over the labels that the data has."""
        count = len(self.names)
        sizes, right = self.points[:count].sum(axis=1), self.points.diagonal()
        ious = right / np.maximum(sizes + (self.points * ~self.possible).sum(axis=0), 1)
        voxel_sizes = self.voxels[:count].sum(axis=1)
        voxel_accuracy = self.voxels.diagonal() / np.maximum(voxel_sizes, 1)

        def mean(values: Column) -> float:
            return percent(values) if len(values) else 0.0

        scores: Scores = {
            "miou": mean(ious[sizes > 0]),
            "common_miou": mean(ious[sizes >= min(COMMON, max(sizes.max(), 1))]),
            "accuracy": percent(self.points[self.possible].sum() / self.points.sum()),
            "class_voxel_accuracy": mean(voxel_accuracy[voxel_sizes > 0]),
        }
        for name, clouds in self.ground.items():
            wrong, known = np.transpose(clouds)
            scores[name] = percent(wrong.sum() / known.sum())
            scores[f"{name}_by_cloud"] = percent(wrong / known)
        scores["classes"] = {
            self.names[label]: {
                "iou": percent(ious[label]),
                "voxel_accuracy": percent(voxel_accuracy[label]),
                "points": int(sizes[label]),
            }
            for label in np.flatnonzero(sizes)
        }
        return scores
