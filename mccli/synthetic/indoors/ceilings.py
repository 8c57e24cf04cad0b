"""Ceilings and roofs from below, with their beams, ducts and lamps."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from mccli.geometry import Points
from mccli.synthetic.indoors.plan import Rectangle
from mccli.synthetic.solids import Pieces, box, rod, sheet

Profile: TypeAlias = Callable[[Points], Points]  # how far the ceiling rises at each x


def profile(area: Rectangle, is_roof: bool, rng: Generator) -> tuple[Profile, float]:
    """Flat, ribbed, vaulted or stepped, and under a roof also pitched. With its greatest rise."""
    kind, width = rng.random(), area.sides[0]
    if is_roof and kind < 0.3:
        period = width / rng.choice([0.5, 1, 1, 1, 2, 3])
        rise = min(rng.uniform(0.15, 1) * period / 2, 5)
        if rng.random() < 0.3:
            return lambda x: rise * np.abs(np.sin(np.pi * (x - area.x0) / period)), rise
        return lambda x: rise * (1 - np.abs(2 * ((x - area.x0) / period % 1) - 1)), rise
    if kind > 0.88:
        period, rise = rng.uniform(0.9, 5), rng.uniform(0.06, 0.25)
        return lambda x: rise * period * np.abs(np.sin(np.pi * x / period)), rise * period
    if kind > 0.68:
        is_deck = kind > 0.78
        period = rng.uniform(0.25, 0.9) if is_deck else rng.uniform(3, 9)
        rise = rng.uniform(0.05, 0.2) if is_deck else rng.uniform(0.2, 0.9)
        return lambda x: rise * (x / period % 1 > 0.5), rise
    return np.zeros_like, 0


def surface(area: Rectangle, height: float, rise: Profile) -> Points:
    x = np.linspace(area.x0, area.x1, 2 + int(area.sides[0] / 0.06))
    z = height + rise(x)
    is_corner = np.abs(np.diff(z, 2, prepend=np.inf, append=np.inf)) > 1e-6
    x, z = x[is_corner], z[is_corner]
    return sheet(np.stack([np.column_stack([x, 0 * x + y, z]) for y in (area.y0, area.y1)]))


def _strips(
    area: Rectangle, axis: int, step: float, width: float, rng: Generator
) -> list[Rectangle]:
    places = np.arange(area.corners[0, axis] + rng.uniform(0, step), area.corners[2, axis], step)
    if axis == 0:
        return [Rectangle(x, area.y0, x + width, area.y1) for x in places]
    return [Rectangle(area.x0, y, area.x1, y + width) for y in places]


def services(area: Rectangle, height: float, top: float, is_bare: bool, rng: Generator) -> Pieces:
    """What lies under a ceiling that is from `height` to `top` high. A bare one shows far more."""
    room = min(height - 2.05, 1.2)  # that they may take
    for axis in (0, 1):
        if rng.random() < (0.55 if is_bare else 0.12):
            step, depth = np.exp(rng.uniform(np.log(0.5), np.log(7))), rng.uniform(0.1, 0.7)
            is_open = top > height + 1 or rng.random() < 0.15  # a truss, or a roof's tie
            width = min(rng.uniform(0.06, 0.45), step / 4)
            low = height - min(depth, room)
            for strip in _strips(area, axis, step, width, rng):
                yield "ceiling", strip.box(low, low + 0.1 if is_open else top)
    for _ in range(rng.poisson(0.25 * area.sides.max() if is_bare else 0.3)):
        size = rng.uniform(0.04, 0.15) if rng.random() < 0.6 else rng.uniform(0.2, 0.7)
        run = area.place_for(rng.permutation([size, rng.uniform(0.3, 1) * area.sides.min()]), rng)
        if run:
            low = height - rng.uniform(0.2, 1) * room
            yield "other", run.box(low, low + min(size, 0.4))
    if rng.random() < 0.6:
        step, drop = rng.uniform(2, 4.5, 2), rng.choice([0.06, rng.uniform(0.2, 1) * room])
        half_x, half_y = rng.permutation([rng.uniform(0.15, 0.8), rng.uniform(0.05, 0.2)])
        for x in np.arange(area.x0 + step[0] / 2, area.x1, step[0]):
            for y in np.arange(area.y0 + step[1] / 2, area.y1, step[1]):
                lamp = box(x, y, height - drop, height - drop + 0.08, half_x, half_y)
                yield "other", np.concatenate([lamp, rod(x, y, height - drop, top, 0.008)])
