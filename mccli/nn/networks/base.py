"""What every network takes and returns."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn


@dataclass(frozen=True)
class Inputs:
    """Prepared clouds, one after another."""

    points: Tensor  # [points, 3]
    sizes: NDArray[np.int64]  # [clouds]
    features: Tensor  # [points, channels]; the first channel is 1
    queries: Tensor  # [queries]: the rows, in order, that need an output of their own
    categories: Tensor  # [clouds]; -1 where unknown
    seed: int


@dataclass(frozen=True)
class Outputs:
    points: Tensor | None = None  # [queries, labels] logits, or [queries, 3] normals
    clouds: Tensor | None = None  # [clouds, categories] logits
    upright: Tensor | None = None  # [clouds]: the logit that z is up, and for some that all fits
    scene: Tensor | None = None  # [clouds]: the logit that this is a scene, not an object
    embedding: Tensor | None = None  # [clouds, channels]
    log_scale: Tensor | None = None  # [clouds]: how much larger than life it is


@dataclass(frozen=True)
class Shape:
    """The sizes that a network's task and data decide."""

    features: int
    labels: int
    categories: int


class Network(nn.Module):
    # Whether it is trained on clouds turned upright and squared up, and can tell if they are.
    finds_pose: ClassVar[bool] = False
    needs_category: ClassVar[bool] = False
    # The parameters whose shapes depend on the labels, by prefix. Fine-tuning starts them afresh.
    label_layers: ClassVar[tuple[str, ...]] = ()
