"""Airborne surveys of any size for the benchmarks: mirrored copies of one tile, side by side."""

from collections.abc import Iterator
from io import BytesIO
from itertools import product
from pathlib import Path

import numpy as np

from mccli import io
from mccli.cloud import PointCloud, returns_of
from mccli.errors import FileError
from mccli.geometry import bounds
from mccli.io.chunks import write_chunks
from mccli.io.folders import clouds_under
from mccli.synthetic.town import town_survey

RETURNS = ("return_number", "number_of_returns")
CORNER = (500_000, 4_000_000, 0)
TILE_POINTS = 400_000  # of a generated one
WOODED_SHARE = 0.45  # of its points. Trees keep far more coarse points than roofs and roads do


def _density(cloud: PointCloud) -> float:
    low, high = bounds(cloud.xyz)
    return len(cloud) / max(float(np.prod((high - low)[:2])), 1e-9)


def real_tile(source: Path, density: float, seed: int) -> tuple[PointCloud, str]:
    """Of a file or a folder in metres, the laser scan nearest to a density, thinned to that."""

    def misfit(path: Path) -> tuple[bool, bool, float]:
        cloud = io.read(path)
        ratio = _density(cloud) / density if len(cloud) else 1e-9
        return returns_of(cloud) is None, len(cloud) < TILE_POINTS, abs(float(np.log(ratio)))

    if not (paths := clouds_under(source) if source.is_dir() else [source]):
        raise FileError(source, "the folder holds no file in a format that mccli reads")
    cloud = io.read(path := min(paths, key=misfit))
    cloud = cloud.select(cloud.finite())
    is_kept = np.random.default_rng(seed).random(len(cloud)) < density / _density(cloud)
    return cloud.select(is_kept), str(path.relative_to(source) if source.is_dir() else path.name)


def generated_tile(density: float, most: int, seed: int) -> PointCloud:
    """A town under tall trees."""
    rng = np.random.default_rng(seed)
    side = float(np.clip((min(most, TILE_POINTS) / density) ** 0.5, 10, 400))
    town = town_survey(side, (1 - WOODED_SHARE) * density, seed)
    count = round(WOODED_SHARE * density * side**2)
    trunks = town.xyz[rng.integers(len(town), size=1 + round(side**2 / 150))]
    crowns = rng.normal(0, (1.8, 1.8, 2.5), (count, 3)) + np.array([0, 0, 12])
    crowns = (crowns + trunks[np.sort(rng.integers(len(trunks), size=count))]).round(2)
    low, high = bounds(town.xyz)
    crowns = crowns[((crowns >= low) & (crowns <= high))[:, :2].all(axis=1)]
    returns = rng.integers(1, 4, len(crowns)), np.full(len(crowns), 3)
    fields = {
        name: np.concatenate([town[name], own]) for name, own in zip(RETURNS, returns, strict=True)
    }
    return PointCloud(np.concatenate([town.xyz, crowns]), fields)


def _copies(tile: PointCloud, size: int, seed: int) -> Iterator[PointCloud]:
    """With intensities and times, which take much of the work of decoding a real LAZ file."""
    rng, (low, high) = np.random.default_rng(seed), bounds(tile.xyz)
    xyz, sides = tile.xyz - (low + high) / 2 * (1, 1, 0), (high - low) * (1, 1, 0)
    returns = returns_of(tile)
    returns = np.ones((len(tile), 2), np.uint8) if returns is None else returns
    across = int(np.ceil((size / len(tile)) ** 0.5))
    places = product(range(across), repeat=2)
    for start, (x, y) in zip(range(0, size, len(tile)), places, strict=False):
        rows = np.arange(len(tile))
        if size - start < len(tile):  # a narrower strip, at the same density
            rows = np.sort(np.argsort(xyz[:, 1] * (-1) ** y, kind="stable")[: size - start])
        moved = xyz[rows] * ((-1) ** x, (-1) ** y, 1) + sides * (x, y, 0) + CORNER
        fields = dict(zip(RETURNS, returns[rows].T, strict=True))
        fields["intensity"] = rng.integers(200, 1200, len(rows), np.uint16)
        fields["gps_time"] = (start + np.arange(len(rows))) * 2e-6
        yield PointCloud(moved.round(2), fields)


def write_survey(path: Path, tile: PointCloud, size: int, seed: int) -> None:
    """As LAZ, without ever holding it all."""
    first = next(_copies(tile, min(size, 1000), seed))
    io.write(first, stored := BytesIO(), format="las")
    model = io.read(BytesIO(stored.getvalue()))
    with write_chunks(path) as file:
        for copy in _copies(tile, size, seed):
            file.write(copy.with_metadata(layout=model.metadata.layout))
