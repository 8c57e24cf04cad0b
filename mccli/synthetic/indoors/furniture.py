"""What stands in a room: generated furniture, goods and people, and things cut from real rooms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mccli import ext
from mccli.cloud import PointCloud
from mccli.geometry import Points, bounds, unit_rows
from mccli.synthetic import things
from mccli.synthetic.indoors.plan import Rectangle
from mccli.synthetic.solids import Pieces, box, placed, rod

SPLAT_SPACING = 0.045  # of a real thing's points, each of which becomes a triangle


@dataclass(frozen=True)
class Part:
    name: str
    triangles: Points
    colors: Points | None = None  # of each triangle, where they are real


def _on_legs(half_x: float, half_y: float, height: float, radius: float) -> Points:
    inner = half_x - 2 * radius, half_y - 2 * radius
    legs = [
        box(a * inner[0], b * inner[1], 0, height, radius, radius) for a in (-1, 1) for b in (-1, 1)
    ]
    return np.concatenate([*legs, box(0, 0, height - 0.04, height, half_x, half_y)])


def _chair(rng: Generator) -> Pieces:
    half, seat = rng.uniform(0.2, 0.28), rng.uniform(0.42, 0.5)
    back = box(0, half, seat + rng.uniform(0, 0.2), rng.uniform(0.8, 1.15), half, 0.03)
    yield "chair", np.concatenate([_on_legs(half, half, seat, 0.018), back])


def _table(rng: Generator) -> Pieces:
    half_x, half_y, height = rng.uniform((0.4, 0.3, 0.7), (2, 0.7, 0.8))
    yield "table", _on_legs(half_x, half_y, height, rng.uniform(0.015, 0.04))
    chair, share = list(_chair(rng)), rng.random()
    for x in np.arange(0.35 - half_x, half_x, 0.75):
        for side in (-1, 1):
            if rng.random() < share:
                place = (x, side * (half_y + rng.uniform(-0.15, 0.4)), 0)
                yield from placed(chair, place, np.pi * (side < 0) + rng.normal(0, 0.3))
        if rng.random() < 0.5:
            top, halves = height + rng.uniform(0.05, 0.5), rng.uniform((0.08, 0.02), (0.3, 0.2))
            yield "other", box(x, rng.uniform(-0.6, 0.6) * half_y, height, top, *halves)


def _shelves(rng: Generator, tallest: float) -> Pieces:
    half_x, half_y, height = rng.uniform((0.3, 0.17, 0.7), (1.6, 0.45, tallest))
    if rng.random() < 0.4:
        yield "storage", box(0, 0, 0, min(height, 2.1), half_x, half_y)
        return
    frame = [_on_legs(half_x, half_y, height, 0.025)]
    for z in np.arange(0.1, height - 0.3, rng.uniform(0.3, 0.3 + height / 4)):
        frame.append(box(0, 0, z, z + 0.03, half_x, half_y))
        for x in rng.uniform(0.2 - half_x, half_x - 0.2, rng.poisson(3 * half_x)):
            frame.append(
                box(x, 0, z, z + rng.uniform(0.15, 0.3), 0.2, half_y * rng.uniform(0.5, 1))
            )
    yield "storage", np.concatenate(frame)


def _goods(rng: Generator, tallest: float) -> Pieces:
    """A machine, a stack or a heap."""
    size = np.exp(rng.uniform(np.log(0.2), np.log(1.3)))
    for _ in range(rng.integers(1, 9)):
        x, y = rng.normal(0, size / 2, 2)
        high = min(rng.uniform(0.2, 2) * size + 0.1, tallest)
        low = high * rng.random() * (rng.random() < 0.35)
        half_x, half_y = size * rng.uniform(0.05, 0.7, 2)
        is_round = rng.random() < 0.3
        yield (
            "other",
            rod(x, y, low, high, half_x / 2) if is_round else box(x, y, low, high, half_x, half_y),
        )


def _generated(use: str, height: float, rng: Generator) -> list[Part]:
    kind = rng.random()
    if use == "car park" and kind < 0.8:
        return [Part("other", triangles) for _, triangles in things.vehicle(rng)]
    if kind > 0.93:
        return [Part("other", triangles) for _, triangles in things.person(rng)]
    if kind > 0.75:
        pieces = _shelves(rng, height - 0.3 if use == "workshop" else min(2.2, height - 0.2))
    elif kind < (0.6 if use == "workshop" else 0.2):
        pieces = _goods(rng, 0.7 * height)
    else:
        pieces = _chair(rng) if kind > 0.68 else _table(rng)
    return [Part(*piece) for piece in pieces]


def _real(prop: PointCloud) -> list[Part]:
    """Each point as a small triangle in its surface, for rays to meet."""
    rows = np.flatnonzero(ext.poisson_disk(prop.xyz.astype(np.float32), SPLAT_SPACING))
    points, labels, colors = prop.xyz[rows].astype(np.float32), prop["label"][rows], prop.colors
    normals = ext.fit_planes(points, ext.KdTree(points).nearest(points, 7)[0])
    u = unit_rows(np.cross(normals, (0.31, 0.57, 0.76)))
    v = np.cross(normals, u)
    corners = np.stack([u, 0.87 * v - 0.5 * u, -0.87 * v - 0.5 * u], axis=1)
    triangles = points[:, None] + 1.35 * SPLAT_SPACING * corners
    return [
        Part(
            prop.metadata.label_names[label],
            triangles[labels == label],
            None if colors is None else colors[rows[labels == label]],
        )
        for label in np.unique(labels).tolist()
    ]


def furnished(
    room: Rectangle,
    height: float,
    use: str,
    fullness: float,
    props: Sequence[PointCloud],
    rng: Generator,
) -> Iterator[Part]:
    """Things that cover about the share `fullness` of the floor, and do not overlap."""
    taken: list[Rectangle] = []
    real_share = {"office": 0.7, "workshop": 0.3}.get(use, 0) * bool(props)
    for _ in range(int(1 + room.area * fullness)):
        if sum(place.area for place in taken) >= fullness * room.area:
            return
        is_real = rng.random() < real_share
        parts = (
            _real(props[int(rng.integers(len(props)))]) if is_real else _generated(use, height, rng)
        )
        heading = rng.integers(4) * np.pi / 2 if rng.random() < 0.8 else rng.uniform(0, 7)
        turned = [
            mesh for _, mesh in placed(((p.name, p.triangles) for p in parts), (0, 0, 0), heading)
        ]
        low, high = bounds(np.concatenate(turned).reshape(-1, 3))
        for _ in range(4 if high[2] < height else 0):
            place = room.shrunk(0.1).place_for((high - low)[:2], rng, rng.random() < 0.55)
            if place and all(place.overlap(other).area < 0.1 * place.area for other in taken):
                taken.append(place)
                shift = np.append(place.corners[0] - low[:2], 0)
                yield from (
                    Part(p.name, t + shift, p.colors) for p, t in zip(parts, turned, strict=True)
                )
                break
