"""The paper's table of Poisson-disk against farthest-point sampling, and the five protocols."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from mccli import ext
from mccli.bench.measure import rival, timed
from mccli.bench.results import OURS, Section, Settings
from mccli.ext.surface import Floats
from mccli.geometry import diagonal
from mccli.sampling.protocols import PROTOCOLS
from mccli.sampling.resample import resample

# A name, the timed step or None if the tool is missing, and how to get points from its result.
Sampler = tuple[str, Callable[[], Any] | None, Callable[[Any], Any]]


def _quality(points: Floats, kept: Floats) -> dict[str, Any]:
    """Spacing is the least distance between kept points, and cover the farthest from any."""
    tree, size = ext.KdTree(kept), diagonal(points) or 1
    return {
        "kept": len(kept),
        "spacing_%": 100 * float(tree.nearest(kept, 2)[1][:, -1].min()) / size,
        "cover_%": 100 * float(tree.nearest(points)[1].max()) / size,
    }


def _size_that_keeps(count: int, guess: float, kept_at: Callable[[float], int]) -> float:
    for _ in range(4):
        guess *= (kept_at(guess) / count) ** 0.55
    return guess


def _samplers(points: Floats, count: int) -> Iterator[Sampler]:
    exact = points.astype(np.float64)  # as files are read, and as Open3D holds them
    guess = ext.poisson_count(exact, count)[1] or 1
    radius = _size_that_keeps(count, guess, lambda size: ext.poisson_disk(exact, size).sum())
    rows = points.__getitem__
    yield (
        f"{OURS} Poisson disk",
        lambda: exact.compress(ext.poisson_disk(exact, radius), axis=0),
        np.asarray,
    )
    yield (
        f"{OURS} exact count",
        lambda: exact.compress(ext.poisson_count(exact, count)[0], axis=0),
        np.asarray,
    )
    yield f"{OURS} farthest point", partial(ext.farthest_points, points, count), rows

    voxel_filter = None
    if open3d := rival("open3d"):
        cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(exact))
        voxel = _size_that_keeps(
            count, 1.5 * radius, lambda size: len(cloud.voxel_down_sample(size).points)
        )
        voxel_filter = partial(cloud.voxel_down_sample, voxel)
    yield "Open3D voxel filter", voxel_filter, lambda result: np.asarray(result.points)
    fpsample, utils = rival("fpsample"), rival("point_cloud_utils")
    height = int(np.clip(np.log2(len(points)) // 2, 1, 9))
    yield (
        "fpsample",
        fpsample
        and partial(fpsample.bucket_fps_kdline_sampling, points, count, height, start_idx=0),
        rows,
    )
    yield (
        "point-cloud-utils",
        utils and partial(utils.downsample_point_cloud_poisson_disk, exact, radius),
        rows,
    )


def run(settings: Settings) -> Iterator[Section]:
    everything = settings.cloud(1_000_000)
    section = Section("Keeping a tenth of the points; spacing and cover are of the diagonal")
    for size in [*(10**n for n in range(3, 9) if 10**n < len(everything)), len(everything)]:
        points, step = everything[:size], f"{size:,} points"
        for tool, sample, to_points in _samplers(points, max(size // 10, 1)):
            if sample is None:
                section.add(step, tool, None)
                continue
            seconds, result = timed(sample, settings.repeats)
            section.add(step, tool, seconds, **_quality(points, to_points(result)))
    yield section

    points = everything[:100_000]
    section = Section(f"The five protocols, on {len(points):,} points without normals")
    for protocol in PROTOCOLS:
        seconds, result = timed(
            partial(resample, points, protocol, seed=settings.seed), settings.repeats
        )
        section.add(protocol, OURS, seconds, kept=len(result))
    yield section
