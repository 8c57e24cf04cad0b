"""Where an object is in its scan and how it stands, and a network's rating of such a pose."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccli.ext.surface import Floats
from mccli.geometry import UP_AXES, Points, nearest_axis
from mccli.model.familiarity import likenesses
from mccli.model.file import Model
from mccli.preprocess.items import run
from mccli.preprocess.object_frame import ObjectFrame, object_item

USUAL_UPS = ("z", "y")
SQUARE = np.cos(np.radians(3))  # a direction this near an axis is that axis


@dataclass(frozen=True)
class Pose:
    up: str | None  # the nearest axis; None for a network that takes clouds as they are stored
    is_scene: bool = False
    direction: Points | None = None  # of up, if it is no axis
    score: float = 0.0  # in logits: how upright and how familiar the object looks
    familiarity: float = 1.0

    @classmethod
    def along(cls, direction: Points, is_scene: bool, score: float, familiarity: float) -> "Pose":
        up = nearest_axis(direction)
        is_square = direction @ UP_AXES[up][2] > SQUARE
        return cls(up, is_scene, None if is_square else direction, score, familiarity)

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


@dataclass(frozen=True)
class Foreground:
    subsets: list[Floats]  # of the object's own points, one for each vote
    pose: Pose
    has_support: bool
    is_aside: Callable[[Floats], NDArray[np.bool_]]  # masks the points that are not the object's


def rate_poses(
    model: Model, posed: Sequence[tuple[Floats, str | Points]], mirrors: Floats, seed: int
) -> tuple[Floats, Floats, Floats]:
    """For each cloud with its up: how upright it looks, how like a scene, and how familiar."""
    upright = [ObjectFrame.upright(points, up).apply(points) for points, up in posed]
    outputs = run(model, [object_item(p * mirror) for p in upright for mirror in mirrors], seed)
    assert outputs.upright is not None and outputs.scene is not None
    likeness = likenesses(model, outputs)
    columns = (
        outputs.upright,
        outputs.scene,
        np.ones_like(outputs.scene) if likeness is None else likeness,
    )
    uprightness, scene, familiar = (c.reshape(len(posed), -1).mean(axis=1) for c in columns)
    return uprightness, scene, familiar
