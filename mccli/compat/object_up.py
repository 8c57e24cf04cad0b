"""For object models without a locator: asks the network how upright each way looks, in turn."""

from collections.abc import Sequence

import numpy as np

from mccli.ext.surface import Floats
from mccli.geometry import UP_AXES, Points, nearest_axis, to_z_up
from mccli.model.file import Model
from mccli.preprocess.axes import ALIKE, own_axes
from mccli.preprocess.object_frame import MIRRORS
from mccli.preprocess.object_pose import USUAL_UPS, Pose, rate_poses

# These are in logits.
UNUSUAL_UP_PENALTY = 3.0
FAMILIARITY_WEIGHT = 10.0
FAIRLY_UPRIGHT, SURELY_UPRIGHT = 0.0, 8.0
OBLIQUE_PENALTY = 5.0  # a view from one side has oblique axes of its own, even when it is upright


def _look(
    model: Model, points: Floats, ups: Sequence[str | Points], mirrors: Floats, seed: int
) -> tuple[Floats, Floats, Floats]:
    return rate_poses(model, [(points, up) for up in ups], mirrors, seed)


def pose_along(model: Model, points: Floats, directions: Points, seed: int) -> Pose:
    """The most upright of these directions. The likeliest three get more looks."""
    if len(directions) > 3:
        first = _look(model, points, list(directions), MIRRORS[:1], seed)[0]
        directions = directions[np.argsort(-first)[:3]]
    scores, scene, familiar = _look(model, points, list(directions), MIRRORS[1:3], seed)
    scores = scores + FAMILIARITY_WEIGHT * (familiar - 1)
    best = int(scores.argmax())
    is_scene = model.description.knows_scenes and bool(scene[best] > 0)
    return Pose.along(directions[best], is_scene, float(scores[best]), float(familiar[best]))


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
