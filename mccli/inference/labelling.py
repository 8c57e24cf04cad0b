"""What `segment` asks of a network, and what it gets back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mccli import asprs
from mccli.cloud import PointCloud
from mccli.errors import CloudError
from mccli.ext.surface import Floats
from mccli.geometry import Points
from mccli.metric import MetricFrame
from mccli.model.file import Model
from mccli.preprocess.frame import Frame
from mccli.preprocess.prepared import declared_up

Names: TypeAlias = str | int | Iterable[str | int]  # or numbers; in a list, or between commas


@dataclass(frozen=True)
class Request:
    category: str | None = None
    up: str = "auto"
    units: str | float = "auto"
    codes: bool = False  # whether ASPRS classes are wanted
    seed: int = 0
    keep: tuple[int, ...] = ()  # the classes that stay as they are
    without: tuple[str, ...] = ()  # the labels that do not compete
    height: bool = False
    colorize: bool = False
    strict: bool = False

    @classmethod
    def of(
        cls, *, classification: bool = False, keep: Names = (), without: Names = (), **others: Any
    ) -> "Request":
        """From the arguments of `segment`."""
        kept = asprs.codes_named(_words(keep))
        return cls(codes=classification or bool(kept), keep=kept, without=_words(without), **others)

    def declared(self, cloud: PointCloud, frame: MetricFrame) -> "Request":
        """With the up axis and the units that the file gives."""
        return replace(self, up=declared_up(cloud, self.up), units=frame.metres or self.units)


@dataclass(frozen=True)
class Labelling:
    """What holds for the whole cloud."""

    model: Model
    possible: list[int]
    choices: dict[str, Any]
    is_familiar: bool
    frame: Frame | None = None  # of a scene
    sides: Points | None = None  # of a scene, in metres, height last
    is_on_support: bool = False  # of an object, whose scan may then look like a plane


@dataclass(frozen=True)
class RowLabels:
    labels: NDArray[np.int32]
    confidence: Floats
    heights: Floats | None = None  # in metres above the ground; NaN where it was not needed


def _words(names: Names) -> tuple[str, ...]:
    given = [names] if isinstance(names, str) or not isinstance(names, Iterable) else names
    return tuple(word.strip() for own in given for word in str(own).split(",") if word.strip())


def competing(model: Model, possible: list[int], without: Sequence[str]) -> list[int]:
    """The possible labels but for those named. "leg" will do for "chair/leg"."""
    labels, left = model.description.labels, possible
    for word in without:
        named = [
            number
            for number, name in enumerate(labels)
            if word.lower() in (name.lower(), name.lower().rpartition("/")[2], str(number))
        ]
        if not named:
            known = ", ".join(labels[number] for number in possible)
            raise CloudError(f"the model {model.name} has no label '{word}'; it has {known}")
        left = [number for number in left if number not in named]
    if not left:
        raise CloudError(f"--without leaves the model {model.name} no label to give")
    return left
