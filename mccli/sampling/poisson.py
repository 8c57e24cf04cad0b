"""Poisson-disk subsets of a cloud: by radius, by count, or nested."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.cloud import CloudLike, PointCloud, as_cloud, usable_rows
from mccli.errors import CloudError
from mccli.geometry import Points, diagonal
from mccli.metric import MetricFrame
from mccli.sampling.mesh import sample_surface, surface_area

Radius: TypeAlias = float | str

DEFAULT_RADIUS = "1%"
MOST_LEVELS = 255
# Candidates for each point that a mesh's surface will keep. Fewer would leave gaps.
OVERSAMPLING = 20


def parse_radius(radius: Radius) -> tuple[float, bool]:
    """The number, and whether it is a percentage."""
    text = str(radius).strip()
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    if not 1e-100 < value < 1e100:
        raise ValueError(
            f"a radius is a positive number or a percentage such as 2%, not '{radius}'"
        )
    return value, text.endswith("%")


def _in_units(radii: Sequence[Radius], points: Points) -> list[float]:
    parsed = [parse_radius(radius) for radius in radii]
    size = (diagonal(points) or 1) if any(is_share for _, is_share in parsed) else 1
    return sorted(
        min(max(value * size / 100, 1e-150), 1e150) if is_share else value
        for value, is_share in parsed
    )


def _levels(points: Points, radii: Sequence[float], seed: int) -> NDArray[np.uint8]:
    levels = ext.poisson_disk(points, radii[0], seed=seed).view(np.uint8)
    for depth, radius in enumerate(radii[1:], 1):
        rows = np.flatnonzero(levels == depth)
        levels[rows[ext.poisson_disk(points[rows], radius, seed=seed + depth)]] += 1
    return np.asarray(levels)


def poisson_sample(
    cloud: CloudLike,
    radius: Radius | Sequence[Radius] | None = None,
    *,
    count: int | None = None,
    mark: bool = False,
    seed: int = 0,
) -> PointCloud:
    """Return a subset with no two points closer than the radius, and no room for another.

    Args:
        cloud: A mesh is first sampled by area.
        radius: In the units of x and y, which for degrees means metres, or as "2%" of the
            bounding box's diagonal. Several radii build a nested hierarchy, and imply `mark`.
        count: Keep exactly this many instead. The radius found is in `metadata.choices`.
        mark: Keep every row, and add `level`: the deepest level that it reaches, or 0.
    """
    cloud = as_cloud(cloud)
    given = [] if radius is None else [radius] if np.ndim(radius) == 0 else list(radius)  # type: ignore[arg-type]
    if count is not None and (given or count < 1):
        raise ValueError("give either a radius or a count of at least 1")
    if len(given) > MOST_LEVELS:
        raise ValueError(f"a hierarchy has at most {MOST_LEVELS} levels")
    mark = mark or len(given) > 1
    finite = usable_rows(cloud, "left at level 0" if mark else "dropped")
    frame = MetricFrame.of(cloud)
    points = frame.apply(cloud.xyz if finite.all() else cloud.xyz[finite])
    radii = [] if count else _in_units(given or [DEFAULT_RADIUS], points)  # type: ignore[arg-type]
    if cloud.is_mesh:
        expected = count or min(0.7 * surface_area(frame.cloud(cloud)) / radii[0] ** 2, 1e12)
        cloud = sample_surface(
            cloud, int(OVERSAMPLING * expected) + 1000, np.random.default_rng(seed)
        )
        points, finite = frame.apply(cloud.xyz), cloud.finite()

    levels = np.zeros(len(cloud), np.uint8)
    if count is None:
        levels[finite] = _levels(points, radii, seed)
    elif count > len(points):
        raise CloudError(f"{count:,} points were asked for, but it has only {len(points):,}")
    else:
        levels[finite], found = ext.poisson_count(points, count, seed=seed)
        radii = [found]
    result = cloud.with_fields({"level": levels}) if mark else cloud.select(levels > 0)
    return result.with_metadata(choices={"radius": radii if len(radii) > 1 else radii[0]})
