"""The bare ground of a site, as heights in metres on a square grid around the origin."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mccli.geometry import Points
from mccli.synthetic.draws import log_uniform, waves
from mccli.synthetic.solids import sheet


def turned(places: Points, heading: float) -> Points:
    """[..., 2] places, along and across a heading."""
    cos, sin = np.cos(heading), np.sin(heading)
    return np.asarray(places @ np.array([[cos, -sin], [sin, cos]]))


class Land:
    def __init__(self, side: float, cells: int) -> None:
        self.side, self.step = side, side / cells
        self.places = np.stack(
            np.meshgrid(*[np.linspace(-side / 2, side / 2, cells + 1)] * 2, indexing="ij"), 2
        )
        self.heights = np.zeros(self.places.shape[:2])

    def lookup(self, grid: Points, places: ArrayLike) -> Points:
        """The values of a grid like the heights', interpolated at [..., 2] places."""
        cells = np.clip((np.asarray(places) + self.side / 2) / self.step, 0, len(grid) - 1.001)
        (i, j), (u, v) = np.moveaxis(cells.astype(np.intp), -1, 0), np.moveaxis(cells % 1, -1, 0)
        near, far = (grid[row, j] * (1 - v) + grid[row, j + 1] * v for row in (i, i + 1))
        return np.asarray(near * (1 - u) + far * u)

    def on_ground(self, places: ArrayLike) -> Points:
        """[..., 2] places with their heights."""
        return np.concatenate([places, self.lookup(self.heights, places)[..., None]], axis=-1)

    def gradients(self) -> Points:
        return np.asarray(np.hypot(*np.gradient(self.heights, self.step)))

    def triangles(self) -> Points:
        return sheet(np.dstack([self.places, self.heights]))

    def outside(self, middle: Points, halves: Points, heading: float) -> Points:
        """How far each node lies outside a rectangle."""
        u, v = np.moveaxis(np.abs(turned(self.places - middle, heading)) - halves, -1, 0)
        return np.asarray(np.maximum(u, v))

    def add_hills(self, gradient: float, rng: Generator) -> None:
        """With slopes of about this gradient."""
        self.heights += self.places @ rng.normal(0, 0.6 * gradient, 2)
        for length in (400, 130, 45, 15):
            weight = rng.random() * min(1, length / 100) ** 0.5
            self.heights += 0.1 * gradient * weight * length * waves(self.places, length, rng)

    def add_pad(self, outside: Points, rng: Generator) -> float:
        """Levels the ground where `outside` is negative, between banks. Returns its height."""
        level = float(
            np.quantile(self.heights[outside <= max(outside.min(), 0)], rng.uniform(0.3, 0.8))
        )
        slack = np.maximum(outside, 0) * rng.uniform(0.25, 0.9)
        self.heights = np.clip(self.heights, level - slack, level + slack)
        return level

    def add_terraces(self, size: float, heading: float, rng: Generator) -> None:
        """Nearly level plots of about this size, with a bank or a retaining wall between them."""
        bends = [waves(self.places, 3 * size, rng) for _ in "uv"]
        plots = turned(self.places, heading) + rng.uniform(0, 0.08) * size * np.dstack(bends)
        rows = np.floor(plots[..., 0] / size).astype(np.intp)
        columns = np.floor(plots[..., 1] / (size * rng.uniform(1, 3)) + rng.random(64)[rows % 64])
        numbers = np.unique(rows * 4096 + columns, return_inverse=True)[1].ravel()
        levels = np.bincount(numbers, self.heights.ravel()) / np.bincount(numbers)
        levels += rng.normal(0, rng.uniform(0, 1.3), len(levels))
        shares = rng.uniform(0.6, 1, len(levels)) * (rng.random(len(levels)) < 0.85)
        change = shares[numbers] * (levels[numbers] - self.heights.ravel())
        self.heights += change.reshape(self.heights.shape)

    def add_benches(self, rng: Generator) -> None:
        """A hillside, a pit or a knoll, cut into faces, scree and benches."""
        if rng.random() < 0.55:
            across = turned(self.places, rng.uniform(0, 7))[..., 0] + 0.3 * self.side
        else:
            offsets = (self.places - rng.normal(0, 0.2 * self.side, 2)) * rng.uniform(0.6, 1.2, 2)
            across = np.hypot(offsets[..., 0], offsets[..., 1])
            across = across - 0.15 * self.side if rng.random() < 0.75 else 0.5 * self.side - across
        for length in (90, 30, 10):
            across += rng.uniform(0.01, 0.09) * length * waves(self.places, length, rng)
        faces = int(rng.integers(1, 6))
        one, other = (np.interp(across, *_profile(faces, self.side, rng)) for _ in range(2))
        blend = np.clip(waves(self.places, self.side, rng) + rng.uniform(-1.5, 0.5), 0, 1)
        self.heights += one + blend * (other - one)

    def add_stockpile(self, rng: Generator) -> None:
        """A cone or a ridge of loose material, perhaps with a flat top."""
        middle, height = rng.uniform(-0.4, 0.4, 2) * self.side, log_uniform(1.5, 16, rng)
        u, v = np.moveaxis(turned(self.places - middle, rng.uniform(0, 7)), -1, 0)
        distances = np.hypot(np.maximum(np.abs(u) - height * rng.exponential(), 0), v)
        distances += 0.08 * height * waves(self.places, 2 * height, rng)
        pile = np.minimum(
            height - rng.uniform(0.55, 0.85) * distances, height * rng.uniform(0.5, 1.4)
        )
        foot = self.heights[distances <= max(distances.min(), height)].min()
        self.heights = np.where(pile > 0, np.maximum(self.heights, foot + pile), self.heights)


def _profile(faces: int, side: float, rng: Generator) -> tuple[Points, Points]:
    """Distances and heights, going up."""
    pieces = [(0.0, 0.0)]
    for _ in range(faces):
        scree, face = rng.exponential(2.5), log_uniform(3, 28, rng)
        bench = log_uniform(2, side / 4, rng)
        pieces += [(scree / rng.uniform(0.4, 0.9), scree), (face / log_uniform(1, 14, rng), face)]
        pieces.append((bench, bench * rng.uniform(-0.03, 0.3)))
    distances, heights = np.cumsum(pieces, axis=0).T
    return distances, heights
