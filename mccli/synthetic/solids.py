"""Simple solids as triangles, [triangles, 3, 3], and a scene of labelled ones."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mccli.geometry import Points

Pieces: TypeAlias = Iterable[tuple[str, Points]]


def sheet(grid: Points) -> Points:
    """Two triangles for each cell of [rows, columns, 3] corners, cell by cell."""
    a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)


def _loft(outline: Points, sections: ArrayLike) -> Points:
    x, y, z, half_x, half_y = np.asarray(sections, np.float64).T[..., None]
    rings = np.broadcast_arrays(x + half_x * outline[:, 0], y + half_y * outline[:, 1], z)
    return sheet(np.stack(rings, axis=2))


_SQUARE = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1), (1, 1)], np.float64)
_ANGLES = np.linspace(0, 2 * np.pi, 9)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
_FINE_ANGLES = np.linspace(0, 2 * np.pi, 17)
_ROUNDED = np.stack([np.cos(_FINE_ANGLES), np.sin(_FINE_ANGLES)], axis=1)
_ROUNDED = np.sign(_ROUNDED) * np.abs(_ROUNDED) ** 0.35


def square_loft(*sections: Sequence[float]) -> Points:
    """A skin over level rectangles, each given as (x, y, z, half its length, half its width)."""
    return _loft(_SQUARE, sections)


def round_loft(*sections: Sequence[float]) -> Points:
    return _loft(_CIRCLE, sections)


def rounded_loft(*sections: Sequence[float]) -> Points:
    return _loft(_ROUNDED, sections)


def box(x: float, y: float, low: float, high: float, half_x: float, half_y: float) -> Points:
    return square_loft(
        (x, y, low, 0, 0),
        (x, y, low, half_x, half_y),
        (x, y, high, half_x, half_y),
        (x, y, high, 0, 0),
    )


def rod(x: float, y: float, low: float, high: float, radius: float) -> Points:
    return round_loft((x, y, low, radius, radius), (x, y, high, radius, radius), (x, y, high, 0, 0))


def flakes(centres: Points, size: float, rng: Generator) -> Points:
    """A small triangle at any angle around each centre, as leaves are."""
    return centres[:, None] + size * rng.standard_normal((len(centres), 3, 3), np.float32)


def repeated(triangles: Points, offsets: Points) -> Points:
    return (triangles[None] + offsets[:, None, None]).reshape(-1, 3, 3)


def moved(points: Points, place: ArrayLike, heading: float = 0) -> Points:
    cos, sin = np.cos(heading), np.sin(heading)
    return np.asarray(points @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) + place)


def placed(pieces: Pieces, place: ArrayLike, heading: float = 0) -> Pieces:
    for name, triangles in pieces:
        yield name, moved(triangles.reshape(-1, 3), place, heading).reshape(-1, 3, 3)


def surface_points(triangles: Points, count: int, rng: Generator) -> Points:
    """Spread evenly over their area."""
    sides = triangles[:, 1:] - triangles[:, :1]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).astype(np.float64)
    chosen = np.repeat(triangles, rng.multinomial(count, areas / areas.sum()), axis=0)
    return np.asarray(np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(3), count), chosen))


class World:
    def __init__(self, pieces: Pieces) -> None:
        names, meshes = zip(*pieces, strict=True)
        kinds, numbers = np.unique(names, return_inverse=True)
        self.names: list[str] = kinds.tolist()
        self.triangles = np.concatenate(meshes, dtype=np.float32)
        self.labels = np.repeat(numbers, [len(mesh) for mesh in meshes]).astype(np.int32)
