"""A cloud as a network sees it, and batches of them."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import Column
from mccli.errors import CloudError, FileError
from mccli.ext.place import Array
from mccli.ext.surface import Floats
from mccli.geometry import Points, distinct_rows
from mccli.model.file import Model
from mccli.networks import Inputs, Outputs

if TYPE_CHECKING:
    import torch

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
    up: Points | None = None  # for the locator
    mixed_in: tuple[int, float] | None = None  # a second shape's category, and its share


def _end_to_end(arrays: Sequence[Column]) -> Column:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _batch(items: Sequence[Item], seed: int) -> Inputs:
    sizes = np.array([len(item.points) for item in items], np.int64)
    starts = np.cumsum(sizes) - sizes
    return Inputs(
        points=_end_to_end([item.points for item in items]),
        sizes=sizes,
        features=_end_to_end([item.features for item in items]),
        queries=_end_to_end([i.queries + start for i, start in zip(items, starts, strict=True)]),
        categories=np.array([item.category for item in items], np.int64),
        seed=seed,
    )


def collate(items: Sequence[Item], seed: int, device: "torch.device") -> Inputs:
    """The items as one batch of tensors."""
    batch = _batch(items, seed)
    arrays = ("points", "features", "queries", "categories")
    tensors: dict[str, Any] = {name: joined([getattr(batch, name)], device) for name in arrays}
    return replace(batch, **tensors)


def joined(arrays: Sequence[Column], device: "torch.device") -> "torch.Tensor":
    import torch

    return torch.from_numpy(np.concatenate(arrays)).to(device)


def check_shape(points: Floats) -> None:
    if all(distinct_rows(part).sum() < FEWEST_POINTS for part in (points[:256], points)):
        raise CloudError(f"a network needs at least {FEWEST_POINTS} distinct points")


def inputs_for(model: Model, items: Sequence[Item], seed: int) -> Inputs:
    """The items as one batch, in the kind of array that the model's network takes."""
    if model.uses_torch:
        return collate(items, seed, model.device)
    stored, given = model.description.features, items[0].features.shape[1]
    if given != stored:
        raise FileError(model.name, f"its 'features' is {stored}, but its points have {given}")
    return _batch(items, seed)


def predicting(model: Model) -> AbstractContextManager[object]:
    if not model.uses_torch:
        return nullcontext()
    import torch

    return torch.inference_mode()


def to_numpy(values: Array) -> Array:
    return values if values is None or isinstance(values, np.ndarray) else values.cpu().numpy()


def run(model: Model, items: Sequence[Item], seed: int) -> Outputs:
    """The network's outputs as NumPy arrays, wherever it ran."""
    with predicting(model):
        outputs = model.layers(inputs_for(model, items, seed))
    return Outputs(*map(to_numpy, vars(outputs).values()))
