"""Each point's surroundings at several scales, for the normal network. See `cpu/patches.h`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mccli.ext import _cpu
from mccli.ext.poisson import poisson_disk
from mccli.ext.surface import Floats, KdTree

SCALES, NEIGHBOURS, LIMIT, PLANES, PLANE_VALUES = (int(size) for size in _cpu.patch_sizes)
_THINNEST = 0.25 * np.log(1e-6) + 2  # as `put_plane` encodes no variance at all


@dataclass(frozen=True)
class Patches:
    frames: Floats  # [queries, 3, 3]
    planes: Floats  # [queries, PLANES, PLANE_VALUES]
    offsets: Sequence[NDArray[np.int64]]  # for each scale, [queries + 1]
    samples: Sequence[Floats]  # for each scale, [edges, 4]

    @property
    def is_flat(self) -> NDArray[np.bool_]:
        """Where the three smaller scales are each a patch of a plane, to within rounding."""
        log_variance, roundness = self.planes[:, :3, 6], self.planes[:, :3, 7]
        return np.asarray((log_variance < _THINNEST + 0.02).all(axis=1) & (roundness[:, 0] > 0.1))

    @property
    def thickness(self) -> Floats:
        """The variance across the nearest neighbours' plane, over their radius squared."""
        return self._variance_across(0)

    @property
    def roughness(self) -> Floats:
        """The same for the seven nearest alone, which noise scatters but a bend hardly does."""
        return self._variance_across(4)

    def _variance_across(self, plane: int) -> Floats:
        return np.asarray(np.exp(4 * (self.planes[:, plane, 6] - 2)))

    def rows(self, start: int, stop: int) -> "Patches":
        offsets = [scale[start : stop + 1] for scale in self.offsets]
        samples = [s[o[0] : o[-1]] for s, o in zip(self.samples, offsets, strict=True)]
        return Patches(
            self.frames[start:stop], self.planes[start:stop], [o - o[0] for o in offsets], samples
        )

    @staticmethod
    def joined(parts: Sequence["Patches"]) -> "Patches":
        counts = [
            np.concatenate([[0], *(np.diff(p.offsets[s]) for p in parts)]) for s in range(SCALES)
        ]
        return Patches(
            np.concatenate([part.frames for part in parts]),
            np.concatenate([part.planes for part in parts]),
            [np.cumsum(scale) for scale in counts],
            [np.concatenate([part.samples[scale] for part in parts]) for scale in range(SCALES)],
        )


class MassHierarchy:
    """Poisson-disk levels of doubling radius, from the densest part of a cloud to all of it.

    Each kept point stands at the centre of the finer points nearest to it and carries their mass,
    so a coarse level still knows where a noisy surface is densest. Points must be distinct.
    """

    def __init__(self, points: Floats, seed: int = 0, tree: KdTree | None = None) -> None:
        """`tree` saves building one of the same points again."""
        self.trees = [tree or KdTree(points)]
        self._masses = [np.ones(len(points), np.float32)]
        self._radii = [0.0]
        probes = points[:: max(1, len(points) // 2048)]
        reach = self.trees[0].nearest(probes, NEIGHBOURS)[1][:, -1]
        radius = max(0.55 * float(np.quantile(reach, 0.1)), 1e-12)
        while len(points) > 8 and radius < 1e14:
            kept = poisson_disk(points, radius, seed=seed + len(self.trees))
            if kept.mean() < 0.8:  # a level that drops few points would only cost time
                owners = KdTree(points[kept]).nearest(points)[0][:, 0]
                masses = np.bincount(owners, self._masses[-1])
                sums = [
                    np.bincount(owners, axis * self._masses[-1].astype(float)) for axis in points.T
                ]
                points = (np.stack(sums, axis=1) / masses[:, None]).astype(np.float32)
                self.trees.append(KdTree(points))
                self._masses.append(masses.astype(np.float32))
                self._radii.append(radius)
            radius *= 2

    def patches(self, queries: Floats) -> Patches:
        count = len(queries)
        frames = np.empty((count, 3, 3), np.float32)
        planes = np.empty((count, PLANES, PLANE_VALUES), np.float32)
        offsets = np.empty((SCALES, count + 1), np.int64)
        samples = np.empty((SCALES, count * LIMIT, 4), np.float32)
        levels = [tree.native for tree in self.trees], self._masses, self._radii
        queries = np.ascontiguousarray(queries, np.float32)
        _cpu.describe_patches(*levels, queries, frames, planes, offsets, samples)
        filled = [scale[:end] for scale, end in zip(samples, offsets[:, -1], strict=True)]
        return Patches(frames, planes, list(offsets), filled)
