"""A scene's frame: which way is up, and how long its unit is."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mccli.geometry import Points, nearest_axis, up_direction
from mccli.units import unit_name

# In logits: odds of one to two. Real scans are less clear-cut than the training scenes.
LEAST_FIT = -0.7


@dataclass(frozen=True)
class Frame:
    turn: Points  # takes the stored axes to level ones with z up
    metres: float  # in the stored unit
    up: str  # an axis by name, or a direction as X,Y,Z
    is_scale_guessed: bool = False
    # In logits, how well the scene fits the network in this frame. None if it cannot judge.
    fit: float | None = None

    @property
    def fits(self) -> bool:
        return self.fit is None or self.fit > LEAST_FIT

    @property
    def choices(self) -> dict[str, Any]:
        """As they are reported."""
        choices: dict[str, Any] = {"up": nearest_axis(up_direction(self.up))}
        if "," in self.up:
            choices["up_direction"] = np.round(up_direction(self.up), 3).tolist()
        choices["units"] = unit_name(self.metres)
        return choices | ({"units_guessed": True} if self.is_scale_guessed else {})
