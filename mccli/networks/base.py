"""What every network takes and returns."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from mccli.ext.place import Array
from mccli.networks.layers import Module


@dataclass(frozen=True)
class Inputs:
    """Prepared clouds, one after another."""

    points: Array  # [points, 3]
    sizes: NDArray[np.int64]  # [clouds]
    features: Array  # [points, channels]; the first channel is 1
    queries: Array  # [queries]: the rows, in order, that need an output of their own
    categories: Array  # [clouds]; -1 where unknown
    seed: int


@dataclass(frozen=True)
class Outputs:
    """None stands for what a network does not give."""

    points: Array = None  # [queries, labels] logits, or [queries, 3] normals
    clouds: Array = None  # [clouds, categories] logits
    upright: Array = None  # [clouds]: the logit that z is up, and for some that all fits
    scene: Array = None  # [clouds]: the logit that this is a scene, not an object
    embedding: Array = None  # [clouds, channels]
    log_scale: Array = None  # [clouds]: how much larger than life it is


@dataclass(frozen=True)
class Shape:
    """The sizes that a network's task and data decide."""

    features: int
    labels: int
    categories: int


class Network(Module):
    # Whether it is trained on clouds turned upright and squared up, and can tell if they are.
    finds_pose: ClassVar[bool] = False
    needs_category: ClassVar[bool] = False
    # The parameters whose shapes depend on the labels, by prefix. Muon leaves them to Adam.
    label_layers: ClassVar[tuple[str, ...]] = ()
