"""Puts generated buildings into a piece of an airborne survey, on the survey's own scan pattern."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mccli.cloud import Column
from mccli.datasets.dataset import Example
from mccli.geometry import Points
from mccli.transforms.relief import along, raised
from mccli.transforms.scanner import log_uniform


def _roof(
    u: Points, v: Points, halves: Points, kind: float, pitch: float, rng: Generator
) -> Points:
    """The height above the eaves, at places measured from the middle of a wing."""
    from_end, from_side = halves[0] - np.abs(u), halves[1] - np.abs(v)
    if kind < 0.55 and halves[1] < 12:
        rise = pitch * (from_side if kind < 0.33 else np.minimum(from_side, from_end))
        roof = np.minimum(rise, rng.uniform(3, 12))
    elif kind < 0.62:
        roof = 0.4 * np.abs((v + halves[1]) % (2 * (span := rng.uniform(2, 7))) - span)
    elif kind < 0.68:
        roof = rng.uniform(0.05, 0.5) * (halves[1] - v * v / halves[1])
    else:
        parapet = rng.choice([0, rng.uniform(0.2, 1.1)]) * (np.minimum(from_end, from_side) < 0.4)
        roof = rng.uniform(0, 0.05) * from_side + parapet
    for _ in range(rng.poisson(min(8, halves.prod() / 25))):  # chimneys, dormers and plant rooms
        middle, size = rng.uniform(-0.8, 0.8, 2) * halves, np.exp(rng.uniform(-1, 0.9, 2))
        on_it = (np.abs(u - middle[0]) < size[0]) & (np.abs(v - middle[1]) < size[1])
        if on_it.any():
            roof = np.where(
                on_it, np.maximum(roof, roof[on_it].mean() + rng.uniform(0.4, 2.2)), roof
            )
    return np.asarray(roof)


class _Builder:
    def __init__(self, example: Example, label: int, rng: Generator) -> None:
        assert example.labels is not None and example.heights is not None
        self.example, self.label, self.rng = example, label, rng
        self.z, self.labels = example.points[:, 2].copy(), example.labels.copy()
        self.soil = self.z - example.heights
        self.hidden = np.zeros(len(self.z), np.bool_)
        self.on_roof = np.zeros(len(self.z), np.bool_)
        self.walls: list[tuple[int, Points]] = []
        self.noise, self.wall_share = log_uniform(0.01, 0.08, rng), log_uniform(0.01, 0.4, rng)
        returns = example.returns
        self.is_last = ~self.hidden if returns is None else returns[:, 0] >= returns[:, 1]

    def building(self, middle: Points, heading: float, size: float) -> None:
        rng, points = self.rng, self.example.points
        near = np.flatnonzero(np.abs(points[:, :2] - np.float32(middle)).max(axis=1) < 3 * size)
        if len(near) < 8:
            return
        local = points[near, :2] - np.float32(middle)
        eaves = rng.uniform(2.3, 4 + 0.5 * size) * (
            log_uniform(1.5, 6, rng) if size > 8 and rng.random() < 0.3 else 1
        )
        kind, pitch, base = rng.random(), rng.uniform(0.25, 1.2), None
        for wing in range(rng.integers(1, 6)):
            halves = (
                size * rng.uniform((0.6, 0.3), (1.2, 0.7)) * (rng.uniform(0.35, 1) if wing else 1)
            )
            halves = np.maximum(halves, 1.3)
            turn = heading + np.pi / 2 * rng.integers(2) * bool(wing)
            offset = rng.uniform(-size, size, 2) * (0.9 if wing else 0)
            u, v = along(local, turn) - offset[0], along(local, turn + np.pi / 2) - offset[1]
            outside = np.maximum(np.abs(u) - halves[0], np.abs(v) - halves[1])
            if (outside < 0).sum() < 3:
                continue
            rows, u, v = near[outside < 0], u[outside < 0], v[outside < 0]
            base = np.quantile(self.soil[rows], rng.uniform(0.6, 1)) if base is None else base
            top = base + max(
                2.2, eaves * (rng.uniform(0.4, 1.2) if wing and rng.random() < 0.7 else 1)
            )
            self._cover(
                rows,
                top + _roof(u, v, halves, kind if rng.random() < 0.7 else rng.random(), pitch, rng),
            )
            corners = (
                np.array([(1, 1), (1, -1), (-1, -1), (-1, 1)]) * (halves - rng.uniform(0, 0.5))
                + offset
            )
            axes = np.array([(np.cos(turn), np.sin(turn)), (-np.sin(turn), np.cos(turn))])
            self._wall(
                rows, corners @ axes + middle, top, self.is_last[rows].sum() / (4 * halves.prod())
            )

    def _cover(self, rows: Column, roof: Points) -> None:
        """Each pulse's last return moves to the roof. Some trees still overhang it."""
        roof = roof + self.rng.normal(0, self.noise, len(rows))
        is_built = self.on_roof[rows] | (self.labels[rows] == self.label)
        stays = self.z[rows] > roof + np.where(
            is_built, 0, 1.0 if self.rng.random() < 0.2 else np.inf
        )
        stays |= self.soil[rows] > roof - 0.3  # the hill rises above it
        moved = rows[~stays]
        self.z[moved], self.labels[moved], self.on_roof[moved] = roof[~stays], self.label, True
        self.hidden[moved] |= ~self.is_last[moved]

    def _wall(self, rows: Column, corners: Points, top: float, density: float) -> None:
        rng, foot = self.rng, float(np.median(self.soil[rows]))
        for start, end in zip(corners, np.roll(corners, 1, axis=0), strict=True):
            area = np.linalg.norm(end - start) * max(top - foot, 0)
            count = min(1500, rng.poisson(area * density * self.wall_share * rng.random() ** 2))
            flat = start + rng.random((count, 1)) * (end - start) + rng.normal(0, 0.08, (count, 2))
            self.walls.append(
                (
                    rows[0],
                    np.column_stack([flat, foot + 0.5 + rng.random(count) * (top - foot - 0.5)]),
                )
            )

    def result(self) -> Example:
        example, returns = self.example, self.example.returns
        if returns is not None:
            is_split = self.rng.random(len(returns)) < 0.02  # as at an edge
            single = np.stack([np.ones(len(returns)), 1 + is_split], axis=1).astype(np.uint8)
            returns = np.where(self.on_roof[:, None], single, returns)
        built = raised(example, self.z - example.points[:, 2])
        built = replace(built, labels=self.labels, heights=self.z - self.soil, returns=returns)
        if not self.walls:
            return built
        points = np.concatenate([points for _, points in self.walls]).astype(np.float32)
        walls = built.rows(np.concatenate([np.full(len(p), row) for row, p in self.walls]))
        walls = replace(walls, points=points, labels=np.full(len(points), self.label, np.int32))
        return built.rows(np.flatnonzero(~self.hidden)).joined(walls)


def with_buildings(example: Example, radius: float, label: int, rng: Generator) -> Example:
    """Houses, blocks or halls, within `radius` of the origin."""
    builder, heading = _Builder(example, label, rng), rng.uniform(0, np.pi)
    typical = log_uniform(4, min(max(radius, 12), 50), rng)
    count = min(12, 1 + rng.poisson(rng.uniform(0.05, 0.5) * (radius / typical) ** 2))
    for _ in range(count):
        middle = rng.uniform(-0.8, 0.8, 2) * radius
        builder.building(
            middle, heading + rng.choice([0, rng.normal()]), typical * rng.uniform(0.5, 1.3)
        )
    return builder.result()
