"""The layers that networks are made of, as the core runs them for prediction.

A new layer holds only its sizes, so a network costs nothing until its weights are loaded. Names
and shapes of the weights are those of the layer's twin in `mccli.nn.conversion`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccli.ext.dense import dense_layer
from mccli.ext.fused import Rows, padded_to_four
from mccli.ext.neighbours import BANDWIDTH
from mccli.ext.place import Array
from mccli.networks.arrays import computed
from mccli.networks.level import Level

Weights = Mapping[str, NDArray[Any]]
Shapes = dict[str, tuple[int, ...]]
NORM_EPSILON = 1e-5


class Module:
    """As in torch, its attributes that are modules are its parts, in the order of assignment."""

    forward: Any

    def __call__(self, *inputs: Any) -> Any:
        return self.forward(*inputs)


class ModuleList(Module):
    def __init__(self, modules: Iterable[Module]) -> None:
        for number, module in enumerate(modules):
            setattr(self, str(number), module)

    def __iter__(self) -> Iterator[Module]:
        return iter(vars(self).values())

    def __getitem__(self, number: int) -> Module:
        return list(self)[number]


class Sequential(ModuleList):
    def __init__(self, *modules: Module) -> None:
        super().__init__(modules)

    def forward(self, features: Array) -> Array:
        for module in self:
            features = module(features)
        return features


class Layer(Module):
    """A module with no parts, which may have weights."""

    def shapes(self) -> Shapes:
        return {}

    def load(self, weights: Weights) -> None:
        """Lays the weights out as the core reads them."""


def _layers(module: Module, prefix: str = "") -> Iterator[tuple[str, Layer]]:
    if isinstance(module, Layer):
        yield prefix, module
    for name, part in vars(module).items():
        if isinstance(part, Module):
            yield from _layers(part, f"{prefix}{name}.")


def weight_shapes(module: Module) -> Shapes:
    return {
        prefix + name: shape
        for prefix, layer in _layers(module)
        for name, shape in layer.shapes().items()
    }


def load_weights(module: Module, weights: Weights) -> None:
    for prefix, layer in _layers(module):
        layer.load({name: weights[prefix + name].astype(np.float32) for name in layer.shapes()})


@dataclass(eq=False)
class Linear(Layer):
    inputs: int
    outputs: int
    bias: bool = True

    def shapes(self) -> Shapes:
        bias = {"bias": (self.outputs,)} if self.bias else {}
        return {"weight": (self.outputs, self.inputs), **bias}

    def load(self, weights: Weights) -> None:
        self._layer = dense_layer(weights["weight"].T, weights["bias"] if self.bias else 0)

    def forward(self, features: Array) -> Array:
        return Rows.of(features).dense(self._layer, self.outputs)


class ReLU(Layer):
    def forward(self, features: Array) -> Array:
        return Rows.of(features).relu()


@dataclass(eq=False)
class Dropout(Layer):
    share: float

    def forward(self, features: Array) -> Array:
        return features


@dataclass(eq=False)
class LayerNorm(Layer):
    width: int

    def shapes(self) -> Shapes:
        return dict.fromkeys(("weight", "bias"), (self.width,))

    def load(self, weights: Weights) -> None:
        self._scale_and_shift = padded_to_four(np.stack([weights["weight"], weights["bias"]]))

    def forward(self, features: Array) -> Array:
        return Rows.of(features).layer_norm(self._scale_and_shift)


@dataclass(eq=False)
class BatchNorm(Layer):
    """Its statistics are frozen, so it folds into one scale and one shift."""

    width: int

    def shapes(self) -> Shapes:
        vectors = ("weight", "bias", "running_mean", "running_var")
        return {**dict.fromkeys(vectors, (self.width,)), "num_batches_tracked": ()}

    def load(self, weights: Weights) -> None:
        scale = weights["weight"] / np.sqrt(weights["running_var"] + NORM_EPSILON)
        shift = weights["bias"] - weights["running_mean"] * scale
        self._scale_and_shift = padded_to_four(np.stack([scale, shift]))

    def forward(self, features: Array) -> Array:
        return Rows.of(features).affine(self._scale_and_shift)


@dataclass(eq=False)
class Conv(Layer):
    """`mccli.nn.MCConv` with one MLP for the layer."""

    in_channels: int
    out_channels: int | None = None
    _: KW_ONLY
    radius: float
    estimator: str
    mlp_width: int = 16
    max_neighbors: int | None = None
    starts_as_interpolation: bool = False

    def shapes(self) -> Shapes:
        outputs = () if self.out_channels is None else (self.out_channels,)
        mix = (self.mlp_width, self.in_channels, *outputs)
        return {"kernel.hidden": (5, self.mlp_width), "kernel.mix": mix}

    def load(self, weights: Weights) -> None:
        self._hidden, self._mix = weights["kernel.hidden"], padded_to_four(weights["kernel.mix"], 1)
        if self.out_channels is not None:
            self._mix = dense_layer(self._mix.reshape(-1, self.out_channels), 0)

    def forward(self, features: Array, source: Level, target: Level | None = None) -> Array:
        target = source if target is None else target
        bandwidth = None if self.estimator == "avg" else BANDWIDTH
        fields = source.receptive_fields(
            target, self.radius, bandwidth, self.max_neighbors, self.estimator == "normalized"
        )
        if self.out_channels is None:
            return Rows.convolution(
                fields, len(target), self._hidden, self._mix, computed(features)
            )
        moments = Rows.moments(fields, len(target), self._hidden, computed(features))
        return moments.dense(self._mix, self.out_channels)


@dataclass(eq=False)
class Hierarchy(Layer):
    """The input, then one Poisson-disk level for each radius, each from the last.

    With `is_thinned`, the input is taken to be its own first level.
    """

    radii: Sequence[float]

    def forward(
        self, points: Array, sizes: ArrayLike, seed: int, is_thinned: bool = False
    ) -> list[Level]:
        if not np.isfinite(points).all():
            raise ValueError("points must be finite")
        levels = [Level(points, sizes, seed)]
        if is_thinned:
            levels.append(levels[0].subset(np.arange(len(points))))
        for depth, radius in list(enumerate(self.radii))[is_thinned:]:
            levels.append(levels[-1].thinned(radius, seed + depth))
        return levels
