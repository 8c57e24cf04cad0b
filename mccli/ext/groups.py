"""PointNet++'s maxima over groups of points, and their gradients, on the CPU."""

import numpy as np

from mccli.cloud import Column
from mccli.ext import _cpu
from mccli.ext.dense import dense_layer, padded
from mccli.ext.surface import Floats


class GroupMaxima:
    """values[i] = max relu(third(relu(second(relu(own[j] − middles[i]))))), over i's members j.

    A layer is [inputs + 1, outputs], with the bias last.
    """

    def __init__(
        self,
        offsets: Column,
        members: Column,
        own: Floats,
        middles: Floats,
        second: Floats,
        third: Floats,
    ) -> None:
        self._second, self._third = second, third
        self._groups = offsets, members, *map(padded, (own, middles, second, third))
        values = np.empty((len(middles), self._groups[-1].shape[1]), np.float32)
        self._winners = np.empty(values.shape, np.int32)
        _cpu.group_maxima(*self._groups, values, self._winners)
        self.values = values[:, : third.shape[1]]

    def gradients(self, upstream: Floats, starts: Column) -> tuple[Floats, ...]:
        """Of own, middles, second and third. `starts` bound the centres of each cloud."""
        (first, hidden), outputs = self._second[:-1].shape, self._third.shape[1]
        own, middles, second, third = self._groups[2:]
        of_own, of_middles = np.zeros_like(own), np.empty_like(middles)
        clouds = len(starts) - 1
        of_second = np.zeros((clouds, own.shape[1] + 1, second.shape[1]), np.float32)
        of_third = np.zeros((clouds, third.shape[1], second.shape[1]), np.float32)
        _cpu.group_gradients(
            *self._groups,
            np.asarray(starts, np.int64),
            padded(upstream),
            self._winners,
            dense_layer(self._second[:-1].T, 0),
            padded(third[:-1].T),
            of_own,
            of_middles,
            of_second,
            of_third,
        )
        of_bias = np.einsum("io,io->o", upstream, (self._winners[:, :outputs] >= 0).view(np.uint8))
        return (
            of_own[:, :first],
            of_middles[:, :first],
            of_second.sum(axis=0)[[*range(first), -1], :hidden],
            np.vstack([of_third.sum(axis=0)[:outputs, :hidden].T, of_bias]),
        )
