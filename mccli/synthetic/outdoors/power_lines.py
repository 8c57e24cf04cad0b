"""Power lines as points: sagging wires on poles or lattice pylons."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from mccli.cloud import PointCloud
from mccli.geometry import Points
from mccli.synthetic.draws import log_uniform
from mccli.synthetic.outdoors.land import Land
from mccli.synthetic.solids import moved


def _along_bars(bars: Points, step: float, thickness: float, rng: Generator) -> Points:
    """Points about `step` apart on [bars, 2, 3] ends."""
    lengths = np.linalg.norm(bars[:, 1] - bars[:, 0], axis=1)
    starts, ends = np.repeat(bars, rng.poisson(lengths / step), axis=0).transpose(1, 0, 2)
    points = starts + rng.random((len(starts), 1)) * (ends - starts)
    return np.asarray(points + rng.normal(0, thickness, points.shape))


def _support(height: float, base: float, arms: Points) -> Points:
    """The bars of a pole, or of a lattice with a `base`, with arms out to these (y, z)."""
    bars = [[(0, 0, z), (0, y, z)] for y, z in arms]
    if not base:
        return np.array([*bars, *[[(0, 0, 0), (0, 0, height)]] * 2])
    corners = np.array([(1, 1), (1, -1), (-1, -1), (-1, 1)])
    rings = [
        np.column_stack([corners * base * (1 - 0.9 * share**0.7), np.full(4, share * height)])
        for share in np.linspace(0, 1, 9)
    ]
    braces = [
        np.stack([low, np.roll(high, shift, axis=0)], axis=1)
        for low, high in pairwise(rings)
        for shift in (-1, 0, 1)
    ]
    ties = [[(0, 0, z + 0.05 * height), (0, y, z)] for y, z in arms]
    return np.concatenate([bars, ties, *braces])


def _arms(height: float, is_high_voltage: bool, rng: Generator) -> Points:
    """Where the wires hang, as (y, z)."""
    if is_high_voltage:
        levels = height * (0.88 - rng.uniform(0.1, 0.17) * np.arange(rng.integers(1, 4)))
        sides = [
            (sign * height * reach, z)
            for z in levels
            for reach in [rng.uniform(0.1, 0.25)]
            for sign in (-1, 1)
        ]
        return np.array([*sides, (0, height)])
    count, kind = rng.integers(1, 5), rng.random()
    across = (np.arange(count) - (count - 1) / 2) * rng.uniform(0.5, 1.8)
    if kind < 0.5:
        return np.column_stack([across, height - rng.choice([0, 0.7]) * np.abs(across)])
    staggered = rng.uniform(0.1, 1.2) * (-1) ** np.arange(count)
    return np.column_stack([staggered, height - (across - across.min())])


def power_line(
    land: Land, pylons: Sequence[PointCloud], spacing: float, rng: Generator
) -> Iterator[tuple[str, Points]]:
    """Across the land, with a support near its middle. `spacing` is that of the survey's points."""
    is_high_voltage = rng.random() < (0.5 if land.side > 90 else 0.1)
    height = rng.uniform(20, 48) if is_high_voltage else rng.uniform(7, 20)
    base = height * rng.uniform(0.06, 0.12) if is_high_voltage else rng.choice([0, 0, 0.6])
    pylon = None
    if is_high_voltage and pylons and rng.random() < 0.6:
        real = pylons[int(rng.integers(len(pylons)))]
        names = np.array(list(real.metadata.label_names.values()))
        pylon = real.xyz[names[real["label"]] == "tower"]
        pylon = pylon * height / pylon[:, 2].max()
    span, heading = height * rng.uniform(3.5, 8), rng.uniform(0, np.pi)
    count = int(0.6 * land.side / span) + 1
    places = (
        np.arange(-count, count + 1)[:, None] * span * np.array([np.cos(heading), np.sin(heading)])
    )
    feet = land.on_ground(
        places + rng.normal(0, 0.15 * land.side, 2) + rng.normal(0, 0.04 * span, places.shape)
    )
    arms, step = _arms(height, is_high_voltage, rng), spacing * log_uniform(0.6, 3, rng)
    for foot in feet:
        if pylon is None:
            points = _along_bars(_support(height, base, arms), step, rng.uniform(0.03, 0.12), rng)
        else:
            points = pylon[rng.integers(len(pylon), size=int(20 * height / step))]
        yield "tower", moved(points, foot, heading)
    shares = np.linspace(0, 1, 25)[:, None]
    sag, blur = (
        span * rng.uniform(0.01, 0.035),
        log_uniform(0.01, 0.15 if is_high_voltage else 0.05, rng),
    )
    for y, z in arms:
        hooks = feet + moved(np.array([0, y, z]), (0, 0, 0), heading)
        for start, end in pairwise(hooks):
            curve = start + shares * (end - start) - 4 * sag * shares * (1 - shares) * (0, 0, 1)
            yield "wire", _along_bars(np.stack([curve[:-1], curve[1:]], axis=1), step, blur, rng)
