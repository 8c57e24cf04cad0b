"""Bends the land under a piece of a scene, which lies around the origin and has z up."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mccli.datasets.dataset import Example
from mccli.geometry import Points
from mccli.transforms.scanner import log_uniform


def raised(example: Example, lifts: Points) -> Example:
    points = example.points.copy()
    points[:, 2] += lifts
    return replace(example, points=points)


def along(points: Points, heading: float) -> Points:
    return np.asarray(
        points[:, 0] * np.float32(np.cos(heading)) + points[:, 1] * np.float32(np.sin(heading))
    )


def _any_way(points: Points, rng: Generator) -> Points:
    return along(points, rng.uniform(0, 2 * np.pi))


def _wave(points: Points, length: float, rng: Generator) -> Points:
    """Its steepest gradient is 1."""
    return length * np.sin(_any_way(points, rng) / length + rng.uniform(0, 2 * np.pi))


def _ramp(values: Points, is_smooth: bool) -> Points:
    shares = np.clip(values + 0.5, 0, 1)
    return shares * shares * (3 - 2 * shares) if is_smooth else shares


def slope(points: Points, steepest: float, rng: Generator) -> Points:
    return steepest * rng.random() ** 2 * _any_way(points, rng)


def hills(points: Points, steepest: float, rng: Generator) -> Points:
    """Rolling, or with sharp ridges and gullies."""
    lifts = np.zeros(len(points), np.float32)
    for _ in range(3):
        length = log_uniform(3, 40, rng)
        wave = _wave(points, length, rng)
        wave = np.abs(wave) * rng.choice([-1, 1]) if rng.random() < 0.25 else wave
        lifts += steepest * rng.uniform(0, 0.5) * min(1, length / 8) * wave
    return lifts


def scarps(points: Points, radius: float, steepest: float, rng: Generator) -> Points:
    """Terraces, quarry faces, banks and ditches along winding lines."""
    lifts, heading = np.zeros(len(points), np.float32), rng.uniform(0, 2 * np.pi)
    for _ in range(rng.integers(1, 5)):
        heading += rng.normal(0, 0.2) if rng.random() < 0.6 else rng.uniform(0, np.pi)
        across = along(points, heading) - rng.uniform(-radius, radius)
        across += rng.uniform(0, 0.9) * _wave(points, log_uniform(6, 50, rng), rng)
        height = steepest * log_uniform(1, 18, rng)
        width, is_smooth = height / log_uniform(0.5, 8, rng), rng.random() < 0.4
        if rng.random() < 0.35:
            height, width = min(height, 7), max(min(height, 7) * rng.uniform(0.8, 2.2), 1)
            across = width / 2 + log_uniform(0.5, 10, rng) - np.abs(across)
        lifts += height * (1 if rng.random() < 0.65 else -1) * _ramp(across / width, is_smooth)
    return lifts


def _stairs(values: Points, riser: float) -> Points:
    """Rounded down to whole numbers, with a climb over the last `riser` of each."""
    whole = np.floor(values)
    return np.asarray(whole + np.clip((values - whole - 1) / riser + 1, 0, 1))


def terraces(points: Points, steepest: float, rng: Generator) -> Points:
    """A hillside in steps: a quarry's benches, or a town's level plots behind retaining walls."""
    heading, gradient = rng.uniform(0, 2 * np.pi), steepest * rng.uniform(0.08, 0.6)
    u, v = along(points, heading), along(points, heading + np.pi / 2)
    if rng.random() < 0.45:
        bends = [rng.uniform(0, 0.9) * _wave(points, log_uniform(6, 50, rng), rng) for _ in "uv"]
        step = log_uniform(1.5, 16, rng)
        return step * _stairs(gradient * (u + sum(bends)) / step, log_uniform(0.02, 0.5, rng))
    depth, width = log_uniform(8, 45, rng), log_uniform(10, 60, rng)
    riser = log_uniform(0.003, 0.15, rng)
    rows = np.floor(u / depth).astype(np.intp) % 16
    v = v / width + rng.random(16)[rows]
    is_ramp = (rng.random(16) < 0.3)[rows]  # a street climbs between the plots
    sideways = np.where(is_ramp, v, _stairs(v, riser)) * width * rng.uniform(-0.2, 0.2)
    own = rng.normal(0, rng.uniform(0, 1.2), (16, 16))[rows, np.floor(v).astype(np.intp) % 16]
    return np.asarray(gradient * depth * _stairs(u / depth, riser) + sideways + own * ~is_ramp)


def with_bridge(
    example: Example, radius: float, ground: list[int], label: int, rng: Generator
) -> Example:
    """Digs a cutting, and leaves a strip of the old ground spanning it."""
    assert example.labels is not None and example.heights is not None
    heading, depth = rng.uniform(0, np.pi), rng.uniform(3.5, 10)
    across = np.abs(along(example.points, heading) - rng.uniform(-0.5, 0.5) * radius)
    side = depth * log_uniform(0.15, 2, rng)
    dug = depth * np.clip((rng.uniform(3, 18) + side - across) / side, 0, 1)
    deck = np.abs(along(example.points, heading + np.pi / 2 + rng.normal(0, 0.3))) < rng.uniform(
        1.5, 9
    )
    spans = deck & (dug > 0)
    labels = np.where(spans, np.where(dug > 1.5, label, -1), example.labels).astype(np.int32)
    # The deck is bare. What stood there comes down onto it.
    lifts = np.where(spans, -example.heights * ~np.isin(example.labels, ground), -dug)
    heights = np.where(spans, dug, example.heights).astype(np.float32)
    return replace(raised(example, lifts), labels=labels, heights=heights)
