"""A network's layers on the CPU, run together on blocks of rows that stay in cache."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mccli.ext import _cpu
from mccli.ext.batches import SEED_RANGE
from mccli.ext.surface import Floats

ReceptiveFields: TypeAlias = Any  # the core's, which only `Rows` can read
Step: TypeAlias = tuple[Any, ...]  # a method of cpu/fused_layers.h, and its arguments


def padded_to_four(array: Floats, axis: int = -1) -> Floats:
    """With zeros along an axis, as the convolutions need their channels."""
    array = np.ascontiguousarray(array, np.float32)
    widths = [(0, 0)] * array.ndim
    widths[axis] = (0, -array.shape[axis] % 4)
    return np.pad(array, widths) if array.shape[axis] % 4 else array


class NeighbourGrid:
    """The points of some clouds, sorted once for any number of searches of one radius."""

    def __init__(self, points: Floats, starts: NDArray[np.int64], radius: float, seed: int) -> None:
        self._grids = _cpu.NeighbourGrids(points, starts, radius, seed % SEED_RANGE)

    def around(
        self,
        targets: Floats,
        starts: NDArray[np.int64],
        limit: int | None,
        bandwidth: float | None,
        normalized: bool,
        keeps: bool,
    ) -> ReceptiveFields:
        """What `radius_search` and `density` give, but made only while a convolution runs.

        With `keeps`, the lists stay for the next convolution.
        """
        weighting = limit or 0, bandwidth or 0.0, normalized
        return _cpu.ReceptiveFields(self._grids, targets, starts, *weighting, keeps)


@dataclass(frozen=True, eq=False)
class Rows:
    """A [count, width] array that is not computed yet: the layers that lead to it.

    `compute` runs them all in one pass, each time that it is called.
    """

    count: int
    width: int
    steps: tuple[Step, ...]

    __array_ufunc__ = None  # so that an array leaves `array + rows` to `__radd__`

    @classmethod
    def of(cls, values: "Floats | Rows", picked: NDArray[np.intp] | None = None) -> "Rows":
        """All the rows of an array, or those picked."""
        if isinstance(values, Rows):
            if picked is None:
                return values
            if len(values.steps) == 1 and values.steps[0][0] == "load":
                _, array, earlier = values.steps[0]
                return cls.of(array, picked if earlier is None else earlier[picked])
            values = values.compute()
        values = np.ascontiguousarray(values, np.float32)
        rows = None if picked is None else np.ascontiguousarray(picked, np.int64)
        return cls(
            len(values if rows is None else rows), values.shape[1], (("load", values, rows),)
        )

    @classmethod
    def convolution(
        cls, fields: ReceptiveFields, count: int, hidden: Floats, mix: Floats, features: Floats
    ) -> "Rows":
        """Single-feature, with one MLP for the layer. `mix` is padded to four channels."""
        width = features.shape[1]
        step = ("convolve", fields, hidden, mix, padded_to_four(features), width)
        return cls(count, width, (step,))

    @classmethod
    def moments(
        cls, fields: ReceptiveFields, count: int, hidden: Floats, features: Floats
    ) -> "Rows":
        """What a dense layer turns into a multi-feature convolution."""
        features = padded_to_four(features)
        step = ("moments", fields, hidden, features)
        return cls(count, hidden.shape[1] * features.shape[1], (step,))

    def dense(self, layer: Floats, outputs: int) -> "Rows":
        """`layer` is from `dense_layer`."""
        return Rows(self.count, outputs, (*self.steps, ("dense", layer, outputs, False)))

    def relu(self) -> "Rows":
        *before, last = self.steps
        ending = [(*last[:-1], True)] if last[0] == "dense" else [last, ("relu",)]
        return Rows(self.count, self.width, (*before, *ending))

    def layer_norm(self, scale_and_shift: Floats) -> "Rows":
        return Rows(self.count, self.width, (*self.steps, ("layer_norm", scale_and_shift)))

    def affine(self, scale_and_shift: Floats) -> "Rows":
        return Rows(self.count, self.width, (*self.steps, ("affine", scale_and_shift)))

    def __add__(self, other: "Floats | Rows") -> "Rows":
        return Rows(self.count, self.width, (*self.steps, *Rows.of(other).steps, ("add",)))

    __radd__ = __add__

    def compute(self) -> Floats:
        layers = _cpu.FusedLayers(self.count)
        for name, *arguments in self.steps:
            getattr(layers, name)(*arguments)
        out = np.empty((self.count, self.width), np.float32)
        layers.run(out)
        return out
