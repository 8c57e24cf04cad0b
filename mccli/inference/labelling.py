"""What `segment` asks of a network, and what it gets back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccli.ext.surface import Floats
from mccli.geometry import Points
from mccli.model.file import Model


@dataclass(frozen=True)
class Request:
    category: str | None = None
    up: str = "auto"
    units: str | float = "auto"
    codes: bool = False  # whether ASPRS classes are wanted
    seed: int = 0


@dataclass(frozen=True)
class Labelling:
    model: Model
    labels: NDArray[np.int32]
    confidence: Floats
    possible: list[int]
    choices: dict[str, Any]
    is_familiar: bool
    sides: Points | None = None  # of a scene, in metres, height last
    codes: NDArray[np.uint8] | None = None
