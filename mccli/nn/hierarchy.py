"""Batches of points, and the nested Poisson-disk samplings built from them."""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor, nn

from mccli import ext

_identities = itertools.count()


def _normalize(field: ext.Neighbourhood) -> None:
    weights, counts = field.samples[:, 3], field.offsets.diff()
    if len(weights):
        sums = torch.segment_reduce(weights.contiguous(), "sum", lengths=counts, unsafe=True)
        weights /= sums.repeat_interleave(counts, output_size=len(weights))


class Sampling:
    """The points of one or more clouds, one cloud after another.

    A radius r means `r * scale` in each cloud. `origin` is what was subtracted from each cloud.
    `rows` are the points' rows in the sampling that this one was thinned from.
    """

    def __init__(
        self,
        points: Tensor,
        sizes: ArrayLike | None = None,
        *,
        scale: ArrayLike = 1.0,
        seed: int = 0,
        origin: Tensor | None = None,
        rows: Tensor | None = None,
    ) -> None:
        if points.ndim != 2 or points.shape[1] != 3:
            raise ValueError(f"points must be N×3, not {tuple(points.shape)}")
        self.points = points.detach().float().contiguous()
        self.sizes: NDArray[np.int64] = np.asarray(
            [len(points)] if sizes is None else sizes, np.int64
        )
        if self.sizes.sum() != len(points) or (self.sizes < 0).any():
            raise ValueError(f"the clouds' sizes do not add up to the {len(points)} points")
        self.starts = np.concatenate([[0], np.cumsum(self.sizes)])
        self.scale = np.broadcast_to(np.asarray(scale, np.float64), self.sizes.shape)
        self.seed = seed
        self.origin = origin
        self.rows = rows
        self._identity = next(_identities)
        self._fields: dict[tuple[object, ...], ext.Neighbourhood] = {}

    def __len__(self) -> int:
        return self.points.shape[0]

    @cached_property
    def cloud_of_point(self) -> Tensor:
        clouds = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return torch.from_numpy(clouds).to(self.points.device)

    def beside(self, points: Tensor, sizes: ArrayLike | None = None) -> "Sampling":
        """Other points of the same clouds, given in the input's coordinates."""
        if self.origin is not None:
            points = points.double() - self.origin[Sampling(points, sizes).cloud_of_point]
        return Sampling(points, sizes, scale=self.scale, seed=self.seed, origin=self.origin)

    def subset(self, rows: Tensor) -> "Sampling":
        """The sampling of these rows, which must be in increasing order."""
        starts = torch.searchsorted(rows, torch.from_numpy(self.starts).to(rows.device))
        sizes = starts.diff().cpu().numpy()
        return Sampling(
            self.points[rows],
            sizes,
            scale=self.scale,
            seed=self.seed,
            origin=self.origin,
            rows=rows,
        )

    def thinned(self, radius: float, seed: int) -> "Sampling":
        keep = ext.poisson_disk(self.points, radius * self.scale, starts=self.starts, seed=seed)
        return self.subset(keep.nonzero()[:, 0])

    def receptive_fields(
        self,
        target: "Sampling",
        radius: float,
        bandwidth: float | None,
        limit: int | None,
        normalized: bool = False,
    ) -> ext.Neighbourhood:
        """This sampling's points around each of `target`'s. Built once, then shared by layers."""
        key = (target._identity, radius, bandwidth, limit, normalized)
        if key not in self._fields:
            search = (self.points, target.points, radius * self.scale)
            lists = ext.radius_search(
                *search,
                source_starts=self.starts,
                target_starts=target.starts,
                limit=limit,
                seed=self.seed,
            )
            self._fields[key] = ext.density(
                *search, *lists, target_starts=target.starts, bandwidth=bandwidth
            )
            if normalized:
                _normalize(self._fields[key])
        return self._fields[key]

    def pool(self, values: Tensor, reduce: str = "amax") -> Tensor:
        """[points, channels] to [clouds, channels], by "amax", "amin", "mean" or "sum"."""
        index = self.cloud_of_point[:, None].expand_as(values)
        empty = values.new_zeros(len(self.sizes), values.shape[1])
        return empty.scatter_reduce(0, index, values, reduce, include_self=False)


class PointHierarchy(nn.Module):
    """Builds level 0, the input, and one Poisson-disk level for each radius, each from the last.

    Radii, here and in the convolutions on these levels, are in the points' units, or with
    `relative` are fractions of each cloud's longest side. Each cloud is centred in float64 first,
    unless `center` is false.
    """

    def __init__(
        self, radii: Sequence[float], *, relative: bool = False, center: bool = True
    ) -> None:
        super().__init__()
        self.radii = tuple(radii)
        self.relative = relative
        self.center = center

    def forward(
        self, points: Tensor, sizes: ArrayLike | None = None, seed: int = 0
    ) -> list[Sampling]:
        if not torch.isfinite(points).all():
            raise ValueError("points must be finite")
        level = Sampling(points, sizes, seed=seed)
        if self.center or self.relative:
            exact = points.detach().double()
            low, high = level.pool(exact, "amin"), level.pool(exact, "amax")
            origin = (low + high) / 2 if self.center else torch.zeros_like(low)
            longest = (high - low).amax(dim=1).cpu().numpy() if self.relative else np.ones(1)
            scale = np.where(longest > 0, longest, 1)
            centred = exact - origin[level.cloud_of_point]
            level = Sampling(centred, sizes, scale=scale, seed=seed, origin=origin)
        levels = [level]
        for depth, radius in enumerate(self.radii):
            levels.append(levels[-1].thinned(radius, seed + depth))
        return levels

    def extra_repr(self) -> str:
        return f"radii={self.radii}, relative={self.relative}"
