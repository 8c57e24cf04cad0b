"""A cloud as a network sees it, and batches of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from numpy.typing import NDArray

from mccli.cloud import Column
from mccli.errors import CloudError
from mccli.ext.surface import Floats
from mccli.geometry import distinct_rows
from mccli.model.file import Model
from mccli.nn.networks import Inputs, Outputs

UNLABELLED = -1
FEWEST_POINTS = 16


@dataclass(frozen=True)
class Item:
    points: NDArray[np.float32]
    features: NDArray[np.float32]
    queries: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    category: int = UNLABELLED
    # The answers, in training.
    targets: Column | None = None  # a label or a normal for each query
    upright: bool = True
    scene: bool = False


def collate(items: Sequence[Item], seed: int, device: torch.device) -> Inputs:
    sizes = np.array([len(item.points) for item in items], np.int64)
    starts = np.cumsum(sizes) - sizes
    return Inputs(
        points=joined([item.points for item in items], device),
        sizes=sizes,
        features=joined([item.features for item in items], device),
        queries=joined([i.queries + start for i, start in zip(items, starts, strict=True)], device),
        categories=torch.tensor([item.category for item in items], device=device),
        seed=seed,
    )


def joined(arrays: Sequence[Column], device: torch.device) -> torch.Tensor:
    return torch.from_numpy(np.concatenate(arrays)).to(device)


def check_shape(points: Floats) -> None:
    if all(distinct_rows(part).sum() < FEWEST_POINTS for part in (points[:256], points)):
        raise CloudError(f"a network needs at least {FEWEST_POINTS} distinct points")


@torch.inference_mode()
def run(model: Model, items: Sequence[Item], seed: int) -> Outputs:
    """The network's outputs as NumPy arrays, wherever it ran."""
    outputs = vars(model.network(collate(items, seed, model.device)))
    return Outputs(**{name: t.cpu().numpy() for name, t in outputs.items() if t is not None})
