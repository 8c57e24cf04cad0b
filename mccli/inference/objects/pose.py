"""Finds which way up an object stands, by asking its network how upright each way looks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mccli.ext.surface import Floats
from mccli.geometry import UP_AXES, Points, nearest_axis, to_z_up
from mccli.inference.objects.familiarity import likenesses
from mccli.model.file import Model
from mccli.preprocess.axes import ALIKE, own_axes
from mccli.preprocess.items import run
from mccli.preprocess.object_frame import MIRRORS, ObjectFrame, object_item

USUAL_UPS = ("z", "y")
SQUARE = np.cos(np.radians(3))
# These are in logits.
UNUSUAL_UP_PENALTY = 3.0
FAMILIARITY_WEIGHT = 10.0
FAIRLY_UPRIGHT, SURELY_UPRIGHT = 0.0, 8.0
OBLIQUE_PENALTY = 5.0  # a view from one side has oblique axes of its own, even when it is upright


@dataclass(frozen=True)
class Pose:
    up: str | None  # the nearest axis; None for a network that takes clouds as they are stored
    is_scene: bool = False
    direction: Points | None = None  # of up, if it is no axis
    score: float = 0.0  # in logits: how upright and how familiar the object looks
    familiarity: float = 1.0

    @property
    def vector(self) -> Points:
        return np.array(UP_AXES[self.up or "z"][2]) if self.direction is None else self.direction

    def frame(self, points: Floats) -> ObjectFrame:
        if self.up is None:
            return ObjectFrame.as_stored(points)
        return ObjectFrame.upright(points, self.up if self.direction is None else self.direction)

    @property
    def choices(self) -> dict[str, Any]:
        if self.direction is None:
            return {"up": self.up}
        return {"up": self.up, "up_direction": np.round(self.direction, 3).tolist()}


def _look(
    model: Model, points: Floats, ups: Sequence[str | Points], mirrors: Floats, seed: int
) -> tuple[Floats, Floats, Floats]:
    """For each way up, how upright it looks, how like a scene, and how familiar."""
    upright = [ObjectFrame.upright(points, up).apply(points) for up in ups]
    outputs = run(model, [object_item(p * mirror) for p in upright for mirror in mirrors], seed)
    assert outputs.upright is not None and outputs.scene is not None
    likeness = likenesses(model, outputs)
    columns = (
        outputs.upright,
        outputs.scene,
        outputs.scene * 0 + 1 if likeness is None else likeness,
    )
    uprightness, scene, familiar = (c.reshape(len(ups), -1).mean(axis=1) for c in columns)
    return uprightness, scene, familiar


def pose_along(model: Model, points: Floats, directions: Points, seed: int) -> Pose:
    """The most upright of these directions. The likeliest three get more looks."""
    if len(directions) > 3:
        first = _look(model, points, list(directions), MIRRORS[:1], seed)[0]
        directions = directions[np.argsort(-first)[:3]]
    scores, scene, familiar = _look(model, points, list(directions), MIRRORS[1:3], seed)
    scores = scores + FAMILIARITY_WEIGHT * (familiar - 1)
    best = int(scores.argmax())
    up = nearest_axis(directions[best])
    is_square = directions[best] @ UP_AXES[up][2] > SQUARE
    is_scene = model.description.knows_scenes and bool(scene[best] > 0)
    direction = None if is_square else directions[best]
    return Pose(up, is_scene, direction, float(scores[best]), float(familiar[best]))


def _usual_or_given_pose(model: Model, points: Floats, up: str, seed: int, bonus: float) -> Pose:
    def bonuses(ups: Sequence[str]) -> Floats:
        return np.array([bonus * (axis == model.description.up) for axis in ups], np.float32)

    ups = list(USUAL_UPS) if up == "auto" else [up]
    scores, scene, familiar = _look(model, points, ups, MIRRORS[:1], seed)
    scores = scores + bonuses(ups)
    if up == "auto" and (scores.max() < -1 or scores.max() - scores.min() < 2):
        scores += 2 * (_look(model, points, ups, MIRRORS[1:3], seed)[0] + bonuses(ups))
        scores /= 3
        if scores.max() < -1:
            others = [axis for axis in UP_AXES if axis not in ups]
            more, more_scene, more_familiar = _look(model, points, others, MIRRORS[:1], seed)
            scores = np.concatenate([scores, more + bonuses(others) - UNUSUAL_UP_PENALTY])
            ups, familiar = ups + others, np.concatenate([familiar, more_familiar])
            scene = np.concatenate([scene, more_scene])
    about, best = model.description, int(scores.argmax())
    # A scene is one any way up, but a known object on its side may look foreign.
    sceneness = scene[best] if about.knows_foreign else scene[: len(USUAL_UPS)].mean()
    is_scene = about.knows_scenes and bool(sceneness > 0)
    score = scores[best] - bonuses(ups)[best] + FAMILIARITY_WEIGHT * (familiar[best] - 1)
    direction = to_z_up(ups[best])[2]
    oblique = None if ups[best] in UP_AXES else direction
    return Pose(nearest_axis(direction), is_scene, oblique, float(score), float(familiar[best]))


def find_pose(model: Model, points: Floats, up: str, seed: int, bonus: float = 0) -> Pose:
    """Ask the network which way up the object looks upright. Unclear cases get more looks.

    `up` is "auto", an axis or a vector X,Y,Z. The training data's up axis gets `bonus` logits more.
    """
    if not model.finds_pose:
        return Pose(None)
    stored = _usual_or_given_pose(model, points, up, seed, bonus)
    if up != "auto" or not model.description.finds_object or stored.score > SURELY_UPRIGHT:
        return stored
    axes = own_axes(points)
    is_square = np.abs(axes @ stored.vector).max() > ALIKE
    if is_square and stored.score > FAIRLY_UPRIGHT:
        return stored
    found = pose_along(model, points, np.concatenate([axes, -axes]), seed)
    return found if found.score > stored.score + OBLIQUE_PENALTY else stored
