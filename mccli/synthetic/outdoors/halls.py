"""Wide buildings: warehouses, factories, stations and arenas. Each stands at the origin along x."""

import numpy as np
from numpy.random import Generator

from mccli.geometry import Points
from mccli.synthetic.draws import log_uniform
from mccli.synthetic.solids import Pieces, box, placed, repeated, rounded_loft, sheet

FOOTING = -15.0  # walls reach the ground on any slope


def _section(half: float, rng: Generator) -> tuple[Points, Points]:
    """A roof's places across the hall, and its heights above the eaves."""
    kind = rng.random()
    bays = 1 if rng.random() < 0.4 else max(1, round(2 * half / log_uniform(7, 40, rng)))
    span = 2 * half / bays
    if kind < 0.45:  # flat, but for its drainage
        shares, rises = np.array([0, 0.5]), np.array([0, rng.uniform(0, 0.015)])
    elif kind < 0.72:  # gables
        shares, rises = np.array([0, 0.5]), np.array([0, log_uniform(0.02, 0.25, rng)])
    elif kind < 0.82:  # a sawtooth
        shares, rises = np.array([0, 0.92]), np.array([0, rng.uniform(0.1, 0.35)])
    else:  # vaults
        shares = np.arange(8) / 8
        rises = rng.uniform(0.3, 1.2) * shares * (1 - shares)
    heights = np.tile(rises * min(span, 12 / max(rises.max(), 1e-3)), bays)
    across = (np.arange(bays)[:, None] + shares).ravel() * span - half
    return np.append(across, half), np.append(heights, 0)


def _equipment(halves: Points, across: Points, roof: Points, rng: Generator) -> Pieces:
    """Plant rooms and vents here and there, and skylights or solar panels in rows."""
    for _ in range(rng.poisson(min(60, halves.prod() / 60) * rng.random() ** 2)):
        x, y = rng.uniform(-0.9, 0.9, 2) * halves
        sizes = np.minimum(np.exp(rng.uniform(-0.7, 1.6, 2)), halves / 10)
        level = float(np.interp(y, across, roof))
        yield "building", box(x, y, level - 1, level + rng.uniform(0.5, 3), *sizes)
    if rng.random() < 0.4:
        gaps = np.maximum(rng.uniform(4, 20, 2), halves / 12)
        x, y = (a.ravel() for a in np.meshgrid(*map(np.arange, -0.8 * halves, 0.8 * halves, gaps)))
        unit = box(0, 0, -0.5, rng.uniform(0.2, 1), *(gaps * rng.uniform(0.05, (0.48, 0.25))))
        yield "building", repeated(unit, np.column_stack([x, y, np.interp(y, across, roof)]))


def _wing(halves: Points, eaves: float, rng: Generator) -> Pieces:
    length, half = halves
    if rng.random() < 0.12:
        dome = rng.choice([0, min(half * rng.uniform(0.03, 0.3), 15)])
        rings = [
            (0, 0, eaves + dome * (1 - share**2), *(share * halves))
            for share in np.linspace(1, 0, 6)
        ]
        yield "building", rounded_loft((0, 0, FOOTING, length, half), *rings)
        return
    across, rises = _section(half, rng)
    roof = eaves + rises
    ends = [
        (-length, 0 * roof + eaves),
        (-length, roof),
        (length, roof),
        (length, 0 * roof + eaves),
    ]
    yield "building", sheet(np.array([np.column_stack([0 * z + x, across, z]) for x, z in ends]))
    yield "building", box(0, 0, FOOTING, eaves - 0.02, length, half)
    if rng.random() < 0.4:
        top = eaves + rng.uniform(0.2, 1.3)
        for sign in (-1, 1):
            yield "building", box(sign * length, 0, eaves - 1, top, 0.2, half)
            yield "building", box(0, sign * half, eaves - 1, top, length, 0.2)
    yield from _equipment(halves, across, roof, rng)


def hall(halves: Points, rng: Generator) -> Pieces:
    """One wing of these half sides, with lower annexes and higher parts."""
    eaves = log_uniform(4, 22, rng)
    yield from _wing(halves, eaves, rng)
    for _ in range(rng.poisson(rng.choice([0.5, 4]))):
        own = np.maximum(halves * rng.uniform(0.1, 0.6, 2), 2)
        place = rng.uniform(-1, 1, 2) * (halves - 0.6 * own)
        yield from placed(_wing(own, max(3, eaves * rng.uniform(0.4, 1.7)), rng), (*place, 0))
