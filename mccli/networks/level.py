"""One level of the Poisson-disk hierarchy in NumPy arrays."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccli import ext
from mccli.ext.fused import NeighbourGrid, ReceptiveFields
from mccli.ext.surface import Floats


class Level:
    """What the networks use of `mccli.nn.Sampling`, with the same meaning."""

    def __init__(
        self, points: Floats, sizes: ArrayLike, seed: int, rows: NDArray[np.intp] | None = None
    ) -> None:
        self.points = np.ascontiguousarray(points, np.float32)
        self.sizes = np.asarray(sizes, np.int64)
        self.starts = np.concatenate([[0], np.cumsum(self.sizes)])
        self.seed = seed
        self.rows = rows
        self._grids: dict[float, NeighbourGrid] = {}
        self._own_fields: dict[tuple[object, ...], ReceptiveFields] = {}

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def cloud_of_point(self) -> NDArray[np.intp]:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def beside(self, points: Floats, sizes: ArrayLike | None = None) -> "Level":
        return Level(points, [len(points)] if sizes is None else sizes, self.seed)

    def subset(self, rows: NDArray[np.intp]) -> "Level":
        sizes = np.diff(np.searchsorted(rows, self.starts))
        return Level(self.points.take(rows, axis=0), sizes, self.seed, rows)

    def thinned(self, radius: float, seed: int) -> "Level":
        keep = ext.poisson_disk(self.points, radius, starts=self.starts, seed=seed)
        return self.subset(np.flatnonzero(keep))

    def receptive_fields(
        self,
        target: "Level",
        radius: float,
        bandwidth: float | None,
        limit: int | None,
        normalized: bool,
    ) -> ReceptiveFields:
        """Only the lists within a level serve several layers, so only those are kept."""
        if radius not in self._grids:
            self._grids[radius] = NeighbourGrid(self.points, self.starts, radius, self.seed)
        weighting, is_own = (limit, bandwidth, normalized), target is self
        fields = self._grids[radius].around(target.points, target.starts, *weighting, keeps=is_own)
        return self._own_fields.setdefault((radius, *weighting), fields) if is_own else fields

    def pool(self, values: Floats, reduce: str = "amax") -> Floats:
        """[points, channels] to [clouds, channels], by "amax" or "mean"."""
        pooled = np.zeros((len(self.sizes), values.shape[1]), np.float32)
        for cloud in np.flatnonzero(self.sizes):
            own = values[self.starts[cloud] : self.starts[cloud + 1]]
            pooled[cloud] = own.max(axis=0) if reduce == "amax" else own.mean(axis=0)
        return pooled
