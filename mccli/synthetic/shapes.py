"""Labelled shapes made of boxes and tubes, for examples, benchmarks and tests. All have z up."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mccli.cloud import Metadata, PointCloud
from mccli.geometry import Points, rotation
from mccli.sampling.mesh import sample_surface

# A piece is a stack of rings, [rings, corners, 3], skinned from each ring to the next.
Pieces = Iterator[tuple[str, Points]]


def _lathe(profile: ArrayLike, corners: int = 24) -> Points:
    """Rings of (radius, height) about z. Going up, the outside is on the right."""
    radii, heights = np.asarray(profile, np.float64).T[..., None]
    angles = (np.arange(corners) + 0.5) * 2 * np.pi / corners
    return np.stack(np.broadcast_arrays(radii * np.cos(angles), radii * np.sin(angles), heights), 2)


def _box(centre: ArrayLike, sides: ArrayLike) -> Points:
    unit = _lathe([(0, -0.5), (0.5**0.5, -0.5), (0.5**0.5, 0.5), (0, 0.5)], corners=4)
    return np.asarray(unit * np.asarray(sides) + centre)


def _rod(radius: float, low: float, high: float, x: float = 0, y: float = 0) -> Points:
    return np.asarray(
        _lathe([(0, low), (radius, low), (radius, high), (0, high)]) + np.array([x, y, 0])
    )


def _legs(width: float, depth: float, height: float, radius: float) -> Iterator[Points]:
    for x, y in np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]) * (
        width / 2 - 0.04,
        depth / 2 - 0.04,
    ):
        yield _rod(radius, 0, height, x, y)


def _chair(rng: Generator) -> Pieces:
    width, depth, seat, back = rng.uniform((0.46, 0.44, 0.40, 0.45), (0.56, 0.52, 0.47, 0.58))
    yield "chair/seat", _box((0, 0, seat), (width, depth, 0.05))
    leaning = _box((0, 0, back / 2), (width, 0.04, back)) @ rotation((1, 0, 0), -0.15).T
    yield "chair/back", leaning + np.array([0, depth / 2 - 0.02, seat + 0.025])
    yield from (("chair/leg", leg) for leg in _legs(width, depth, seat - 0.025, 0.022))
    for x in (-width / 2, width / 2):
        yield "chair/arm", _box((x, 0.03, seat + 0.23), (0.05, depth - 0.04, 0.03))
        yield "chair/arm", _rod(0.016, seat + 0.025, seat + 0.215, x, 0.08 - depth / 2)


def _table(rng: Generator) -> Pieces:
    width, depth, height = rng.uniform((1.1, 0.7, 0.7), (1.7, 0.9, 0.76))
    yield "table/top", _box((0, 0, height), (width, depth, 0.04))
    yield from (
        ("table/leg", leg) for leg in _legs(width - 0.08, depth - 0.08, height - 0.02, 0.035)
    )


def _lamp(rng: Generator) -> Pieces:
    height, shade = rng.uniform((0.35, 0.14), (0.6, 0.2))
    yield "lamp/base", _rod(0.6 * shade, 0, 0.025)
    yield "lamp/tube", _rod(0.012, 0.025, height)
    yield "lamp/shade", _lathe([(shade, height - 0.04), (0.55 * shade, height + 0.16)])


def _room(rng: Generator) -> Pieces:
    width, depth, height = rng.uniform((4.5, 3.6, 2.6), (6, 4.6, 3))
    shell = _box((0, 0, height / 2), (width, depth, height))[::-1]
    yield from (("ceiling", shell[:2]), ("wall", shell[1:3]), ("floor", shell[2:]))
    yield from (("table", piece) for _, piece in _table(rng))
    for x, side in ((-0.35, 1), (0.4, 1), (0, -1)):
        turn = rotation((0, 0, 1), rng.normal(0, 0.25) + (side < 0) * np.pi)
        yield from (
            ("chair", piece @ turn.T + np.array([x, 0.85 * side, 0])) for _, piece in _chair(rng)
        )
    yield "storage", _box((0.26 - width / 2, 0.5, 0.95), (0.5, 1.4, 1.9))


SHAPES: dict[str, Callable[[Generator], Pieces]] = {
    "chair": _chair,
    "table": _table,
    "lamp": _lamp,
    "room": _room,
}


def _skinned(pieces: Pieces) -> PointCloud:
    vertices, faces, names = [], [], list[str]()
    for name, rings in pieces:
        numbers = np.arange(rings[..., 0].size).reshape(rings.shape[:2]) + len(names)
        low, high = numbers[:-1], numbers[1:]
        next_low, next_high = np.roll(low, -1, axis=1), np.roll(high, -1, axis=1)
        faces.append(
            np.stack([low, next_low, next_high, low, next_high, high], axis=2).reshape(-1, 3)
        )
        vertices.append(rings.reshape(-1, 3))
        names += [name] * numbers.size
    kinds, labels = np.unique(names, return_inverse=True)
    metadata = Metadata(label_names=dict(enumerate(kinds.tolist())))
    return PointCloud(
        np.concatenate(vertices),
        {"label": labels.astype(np.int32)},
        np.concatenate(faces),
        metadata,
    )


def shape_mesh(name: str, seed: int = 0) -> PointCloud:
    """A mesh with `label` on its vertices. The seed varies its proportions."""
    return _skinned(SHAPES[name](np.random.default_rng(seed)))


def shape_cloud(name: str, count: int, seed: int = 0) -> PointCloud:
    """Points of `shape_mesh`, with their true labels and normals."""
    cloud = sample_surface(shape_mesh(name, seed), count, np.random.default_rng(seed))
    return replace(cloud, xyz=cloud.xyz.astype(np.float32))


def bumpy_sphere(count: int, seed: int = 0) -> Points:
    """A closed, smooth surface of about unit radius, in random order."""
    directions = np.random.default_rng(seed).standard_normal((count, 3), np.float32)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    x, y, z = directions.T
    return np.asarray(
        directions * (1 + 0.15 * np.sin(5 * x) * np.sin(4 * y) * np.cos(3 * z))[:, None]
    )
