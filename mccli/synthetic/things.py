"""What stands outdoors, each at the origin and lying along x. Lengths are in metres."""

import numpy as np
from numpy.random import Generator

from mccli.geometry import Points, unit_rows
from mccli.synthetic.solids import (
    Pieces,
    box,
    flakes,
    repeated,
    rod,
    round_loft,
    rounded_loft,
    square_loft,
)


def _foliage(middle: Points, halves: Points, leaves: int, rng: Generator) -> Points:
    """Clumps of leaves, mostly near the outside of an ellipsoid."""
    clumps = unit_rows(rng.normal(size=(max(6, leaves // 40), 3)))
    clumps *= rng.uniform(0.1, 0.8, (len(clumps), 1)) ** 0.4
    centres = clumps[rng.integers(len(clumps), size=leaves)] + rng.normal(0, 0.13, (leaves, 3))
    size = rng.uniform(1.2, 2.4) * np.sqrt(halves[0] * halves[2] / leaves)
    return flakes(middle + centres * halves, size, rng)


def tree(rng: Generator, leaves: int = 1200) -> Pieces:
    height, radius = rng.uniform(4, 18), rng.uniform(0.07, 0.35)
    clear, lean = rng.uniform(0.5, min(4.5, height / 2)), rng.normal(0, 0.25, 2)
    trunk = (0, 0, -0.5, 1.3 * radius, 1.3 * radius), (*lean, clear, radius, radius)
    yield "vegetation", round_loft(*trunk, (*lean, 0.8 * height, 0.03, 0.03))
    spread = height * rng.uniform(0.18, 0.45)
    halves = np.array([spread, spread, (height - clear) / 2])
    crown = _foliage(np.array([*lean, (height + clear) / 2]), halves, leaves, rng)
    if rng.random() < 0.2:  # a conifer
        crown[..., :2] *= np.clip(1.5 * (height - crown[..., 2:]) / (height - clear), 0.05, 1.5)
    yield "vegetation", crown


def bush(rng: Generator) -> Pieces:
    halves = rng.uniform(0.35, 1.6) * rng.uniform((1, 0.8, 0.6), (1.8, 1.3, 1.3))
    yield "vegetation", _foliage(np.array([0, 0, 0.6 * halves[2]]), halves, 500, rng)


def hedge(length: float, rng: Generator) -> Pieces:
    width, height = rng.uniform(0.3, 0.7), rng.uniform(0.6, 2.6)
    count = int(45 * length * height)
    centres = rng.uniform((-length / 2, -width, 0), (length / 2, width, height), (count, 3))
    centres[:, 1:] *= 1 + rng.uniform(0, 0.2) * np.sin(centres[:, :1] * rng.uniform(1, 3))
    yield "vegetation", flakes(centres, rng.uniform(0.08, 0.14), rng)


def fence(length: float, rng: Generator) -> Pieces:
    kind, height, half = rng.random(), rng.uniform(0.8, 2.1), length / 2

    def row(piece: Points, step: float) -> Points:
        return repeated(piece, np.arange(-half, half, step)[:, None] * (1, 0, 0))

    if kind < 0.35:
        yield "fence", box(0, 0, -0.3, height, half, rng.uniform(0.02, 0.15))
    elif kind < 0.5:  # a guard rail
        height = 0.75
        yield "fence", box(0, 0, 0.42, height, half, 0.04)
    else:
        step = rng.uniform(0.1, 0.2)
        slat = rng.uniform(0.1, 0.4) * step
        yield "fence", row(square_loft((0, 0, 0, slat, 0.01), (0, 0, height, slat, 0.01)), step)
        yield "fence", box(0, 0, height - 0.15, height - 0.1, half, 0.02)
        yield "fence", box(0, 0, -0.3, rng.choice([0.05, rng.uniform(0.2, 0.6)]), half, 0.08)
    yield "fence", row(box(0, 0, -0.3, height + 0.03, 0.05, 0.05), rng.uniform(1.8, 3))


def pole(rng: Generator) -> Pieces:
    is_sign = rng.random() < 0.45
    height = rng.uniform(2, 3.6) if is_sign else rng.uniform(4, 11)
    yield (
        "pole",
        rod(0, 0, -0.3, height, rng.uniform(0.03, 0.05) if is_sign else rng.uniform(0.05, 0.17)),
    )
    if is_sign:
        yield (
            "pole",
            box(0.05, 0, height - rng.uniform(0.4, 0.9), height, 0.01, rng.uniform(0.2, 0.4)),
        )
    elif rng.random() < 0.6:
        reach = rng.uniform(0.3, 1.5)
        yield "pole", box(0, -reach, height - 0.1, height, 0.07, reach)


def vehicle(rng: Generator) -> Pieces:
    kind = rng.random()
    if kind < 0.8:
        half, width, roof = rng.uniform((1.85, 0.82, 1.38), (2.5, 0.97, 1.8))
        nose, tail = rng.uniform((0.9, 0.1), (1.4, 0.8))
    else:
        half, width, roof = rng.uniform(2.4, 3.2), 1.0, rng.uniform(1.9, 2.7)
        nose, tail = 0.7, 0.02
        if kind > 0.93:
            half, width, roof, nose = rng.uniform(3.5, 6), 1.25, rng.uniform(2.9, 3.8), 0.05
    waist, middle, cabin = rng.uniform(0.82, 1.05), (tail - nose) / 2, half - (nose + tail) / 2
    slant = 0.55 if kind < 0.8 else 0.15
    body: list[tuple[float, ...]] = [
        (0, 0, 0.2, 0, 0),
        (0, 0, 0.22, half - 0.1, width - 0.05),
        (0, 0, 0.55, half, width),
    ]
    body += [
        (-0.04, 0, waist - 0.12, half - 0.08, width),
        (middle, 0, waist + 0.04, cabin, width - 0.05),
    ]
    top = (middle - 0.2 * slant, 0, roof - 0.06, cabin - slant, width - 0.35 * slant)
    yield "vehicle", rounded_loft(*body)
    yield "glass" if kind < 0.8 else "vehicle", rounded_loft(body[-1], top)
    yield (
        "vehicle",
        rounded_loft(top, (top[0], 0, roof, 0.6 * top[3], 0.6 * top[4]), (top[0], 0, roof, 0, 0)),
    )
    wheel = rod(0, 0.32, -0.11, 0.11, 0.32)[..., [0, 2, 1]]
    corners = np.array([(1, 1, 0), (1, -1, 0), (-1, 1, 0), (-1, -1, 0)]) * (
        half - 0.8,
        width - 0.1,
        0,
    )
    yield "vehicle", repeated(wheel, corners)


def person(rng: Generator) -> Pieces:
    stride, scale = rng.uniform(0, 0.35), rng.uniform((0.9, 0.85, 0.88), (1.35, 1.2, 1.1))
    trunk = [(0.85, 0.12, 0.18), (1.15, 0.12, 0.16), (1.42, 0.11, 0.21), (1.5, 0.05, 0.06)]
    trunk += [(1.57, 0.09, 0.08), (1.68, 0.1, 0.08), (1.75, 0, 0)]
    yield "person", scale * round_loft(*((0, 0, *section) for section in trunk))
    for side in (-1, 1):
        leg = (side * stride, side * 0.1, 0, 0.07, 0.05), (0, side * 0.09, 0.88, 0.1, 0.09)
        arm = (-side * stride, side * 0.27, 0.8, 0.04, 0.04), (0, side * 0.22, 1.42, 0.055, 0.055)
        yield "person", scale * np.concatenate([round_loft(*leg), round_loft(*arm)])


def furniture(rng: Generator) -> Pieces:
    kind = rng.random()
    if kind < 0.3:
        yield "other", rod(0, 0, 0, rng.uniform(0.7, 1.15), rng.uniform(0.2, 0.35))
    elif kind < 0.8:
        yield (
            "other",
            box(0, 0, 0, rng.uniform(0.8, 1.5), rng.uniform(0.28, 0.7), rng.uniform(0.2, 0.45)),
        )
    else:
        yield "other", box(0, 0, 0.4, 0.46, 0.9, 0.22)
        yield "other", box(0, 0.24, 0.5, 0.85, 0.9, 0.02)


def building(length: float, depth: float, height: float, rng: Generator) -> Pieces:
    """Its front, at y = 0, has windows and perhaps balconies. It reaches back along +y."""
    half, middle, inset = length / 2, depth / 2, rng.uniform(0.08, 0.35)
    yield "building", box(0, middle + inset / 2, -2, height, half, middle - inset / 2)
    storey, bay = rng.uniform(2.7, 3.6), length / max(1, round(length / rng.uniform(2, 4.5)))
    floors = np.arange(0, height - 1, storey)[:, None] * (0, 0, 1)
    bays = np.linspace(-half, half, round(length / bay) + 1)[:, None] * (1, 0, 0)
    pier = box(0, inset / 2, -2, height, bay * rng.uniform(0.08, 0.38), inset / 2)
    band = box(0, inset / 2, -0.5, rng.uniform(0.2, 1), half, inset / 2)
    front = [repeated(pier, bays), repeated(band, floors)]
    if rng.random() < 0.3:
        out = rng.uniform(0.4, 0.8)
        balcony = box(
            rng.uniform(-0.5, 0.5) * half, -out, 0, 1.1, min(half / 2, rng.uniform(1, 3)), out
        )
        front.append(repeated(balcony, floors[1:]))
    yield "building", np.clip(np.concatenate(front), (-half, -9, -9), (half, 9, height))
    if height < 14 and depth < 16 and rng.random() < 0.7:
        eaves, hip = rng.uniform(0.1, 0.7), rng.choice([0, min(half, middle)])
        ridge = (0, middle, height + middle * rng.uniform(0.35, 1), half + eaves - hip, 0)
        outline = (0, middle, height, half + eaves, middle + eaves)
        yield "building", square_loft((0, middle, height, 0, 0), outline, ridge)
    else:
        yield (
            "building",
            box(rng.uniform(-0.4, 0.4) * half, middle, height, height + 1.8, half / 5, middle / 4),
        )
