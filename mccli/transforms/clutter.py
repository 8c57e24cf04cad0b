"""Puts generated cars, wires and posts into a piece of an airborne survey."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mccli.datasets.dataset import Example
from mccli.geometry import Points
from mccli.transforms.relief import along, raised
from mccli.transforms.scanner import density, log_uniform

BARE = 0.15  # metres above the ground


def _body(u: Points, v: Points, halves: Points, height: float) -> Points:
    """A vehicle's top, at places measured from its middle. A low one has a bonnet."""
    cabin = np.clip((0.75 - np.abs(u / halves[0] + 0.2)) * 3, 0, 1) if height < 1.8 else 1
    shoulder = np.clip((halves[1] - np.abs(v)) / 0.25, 0, 1)
    return np.asarray(height * (0.62 + 0.38 * cabin) * (0.65 + 0.35 * shoulder))


def _with_cars(example: Example, spots: Points, label: int, rng: Generator) -> Example:
    """Rows of them, wherever the ground is bare."""
    assert example.labels is not None and example.heights is not None
    low = np.flatnonzero(example.heights < 2.5)
    flat, heights = example.points[low], example.heights[low]
    lifts = np.zeros(len(example.points), np.float32)
    for spot in spots:
        heading, is_side_by_side = rng.uniform(0, np.pi), rng.random() < 0.5
        u, v = along(flat - spot, heading), along(flat - spot, heading + np.pi / 2)
        lane = np.flatnonzero(np.abs(u if is_side_by_side else v) < 4)
        for place in rng.permutation(8)[: rng.integers(1, 7)]:
            size = rng.uniform(1.15, 1.6) if rng.random() < 0.12 else 1
            halves = rng.uniform((1.8, 0.8), (2.4, 0.95)) * (size, size**0.5)
            own_u = u[lane] - (0 if is_side_by_side else 6 * place)
            own_v = v[lane] - (2.6 * place if is_side_by_side else 0)
            on = (np.abs(own_u) < halves[0]) & (np.abs(own_v) < halves[1])
            if on.any() and (heights[lane[on]] < BARE).mean() > 0.9:
                top = _body(own_u[on], own_v[on], halves, rng.uniform(1.35, 1.7) * size**1.3)
                is_side = rng.random(len(top)) < 0.1
                lifts[low[lane[on]]] = top * np.where(is_side, rng.uniform(0.3, 1, len(top)), 1)
    labels = np.where(lifts > 0, label, example.labels).astype(np.int32)
    return replace(raised(example, lifts), labels=labels, heights=example.heights + lifts)


def _post(foot: Points, height: float, count: int, rng: Generator) -> Points:
    """With an arm or a lamp at its top, which most pulses meet."""
    points = foot + rng.normal(0, 0.05, (count, 3))
    is_arm = rng.random(count) < 0.5
    points[:, 2] += height * np.where(is_arm, 1, rng.uniform(0.1, 1, count))
    points[is_arm, :2] += rng.random((is_arm.sum(), 1)) * rng.normal(0, 0.7, 2)
    return points


def _power_line(ends: Points, spacing: float, rng: Generator) -> list[tuple[str, Points]]:
    span = ends[1] - ends[0]
    length, height = np.hypot(*span[:2]) + 1e-6, log_uniform(6, 28, rng)
    across, hits = np.array([-span[1], span[0], 0]) / length, log_uniform(0.3, 1.5, rng) / spacing
    pieces = [
        ("tower", _post(end, height, rng.poisson(1.5 * height / spacing), rng)) for end in ends
    ]
    for _ in range(rng.integers(1, 7)):
        shares = rng.random((rng.poisson(length * hits), 1))
        wire = ends[0] + shares * span + across * rng.uniform(-0.2, 0.2) * height
        wire[:, 2:] += height * rng.uniform(0.8, 1) - 0.08 * length * shares * (1 - shares)
        pieces.append(("wire", wire + rng.normal(0, 0.03, wire.shape)))
    return pieces


def with_clutter(
    example: Example, radius: float, labels: dict[str, int], rng: Generator
) -> Example:
    """Within about `radius` of the origin. Without "wire" and "tower" labels, all is "other"."""
    assert example.heights is not None
    is_near = np.hypot(example.points[:, 0], example.points[:, 1]) < radius
    bare = example.points[is_near & (np.abs(example.heights) < 0.05)]
    if len(bare) < 50:
        return example
    spacing = density(example.points[is_near]) ** -0.5
    example = _with_cars(example, rng.choice(bare, rng.integers(1, 8)), labels["other"], rng)
    feet = rng.choice(bare, rng.integers(1, 6))
    pieces = [
        ("tower", _post(foot, rng.uniform(3, 10), rng.poisson(4 / spacing), rng)) for foot in feet
    ]
    if rng.random() < 0.4:
        pieces += _power_line(rng.choice(bare, 2), spacing, rng)
    points = np.concatenate([piece for _, piece in pieces]).astype(np.float32)
    # Thin things split a pulse.
    returns = np.stack([np.ones(len(points)), 1 + (rng.random(len(points)) < 0.8)], axis=1)
    own = np.concatenate(
        [np.full(len(piece), labels.get(name, labels["other"]), np.int32) for name, piece in pieces]
    )
    heights = points[:, 2] - bare[:, 2].mean()
    return example.joined(
        Example("", "", points, own, returns=returns.astype(np.uint8), heights=heights)
    )
