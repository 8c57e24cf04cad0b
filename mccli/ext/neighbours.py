"""Receptive fields: who is in each, and with what weight."""

from dataclasses import dataclass
from functools import cached_property

from numpy.typing import ArrayLike

from mccli.ext.batches import SEED_RANGE, check_points, cloud_radii, cloud_starts
from mccli.ext.place import Array, Place

BANDWIDTH = 0.25


@dataclass(frozen=True)
class Neighbourhood:
    """The edges from a set of sources to a set of targets, listed by target."""

    offsets: Array  # [targets + 1] int64
    indices: Array  # [edges] int32: the source
    samples: Array  # [edges, 4] float32: (target - source) / radius, then the weight
    sources: int

    @property
    def targets(self) -> int:
        return len(self.offsets) - 1

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.offsets, self.indices, self.samples

    @cached_property
    def transposed(self) -> "Neighbourhood":
        """The same edges listed by source, as the backward passes need them."""
        place = Place(self.samples)
        offsets = place.empty((self.sources + 1,), "int64")
        indices = place.empty(self.indices.shape, "int32")
        samples = place.empty(self.samples.shape)
        place.call("transpose", self.arrays, offsets, indices, samples)
        return Neighbourhood(offsets, indices, samples, self.targets)

    def rows(self, start: int, stop: int) -> "Neighbourhood":
        """A view of some of the targets."""
        offsets = self.offsets[start : stop + 1]
        return Neighbourhood(offsets, self.indices, self.samples, self.sources)


def radius_search(
    sources: Array,
    targets: Array,
    radius: ArrayLike,
    *,
    source_starts: ArrayLike | None = None,
    target_starts: ArrayLike | None = None,
    limit: int | None = None,
    seed: int = 0,
) -> tuple[Array, Array]:
    """Find the sources closer than the radius to each target of the same cloud.

    Target i gets `indices[offsets[i]:offsets[i + 1]]`. Past `limit`, it gets a seeded random
    subset. The search is in float32, so centre map coordinates first.
    """
    place = Place(sources)
    source_starts = cloud_starts(sources, source_starts)
    target_starts = cloud_starts(targets, target_starts)
    dense_sources = place.dense(sources)
    offsets = place.empty((len(targets) + 1,), "int64")
    indices = place.call(
        "radius_search",
        dense_sources,
        source_starts,
        dense_sources if targets is sources else place.dense(targets),
        target_starts,
        cloud_radii(radius, source_starts),
        limit or 0,
        seed % SEED_RANGE,
        offsets,
    )
    return offsets, indices


def density(
    sources: Array,
    targets: Array,
    radius: ArrayLike,
    offsets: Array,
    indices: Array,
    *,
    target_starts: ArrayLike | None = None,
    bandwidth: float | None = BANDWIDTH,
) -> Neighbourhood:
    """Weigh the result of `radius_search` by inverse density, or equally if `bandwidth` is None."""
    check_points(sources)
    if bandwidth is not None and not bandwidth > 0:
        raise ValueError("the bandwidth must be positive")
    place = Place(sources)
    starts = cloud_starts(targets, target_starts)
    result = Neighbourhood(offsets, indices, place.empty((len(indices), 4)), len(sources))
    place.call(
        "density",
        place.dense(sources),
        place.dense(targets),
        starts,
        cloud_radii(radius, starts),
        result.arrays,
        bandwidth or 0.0,
        result.samples,
    )
    return result
