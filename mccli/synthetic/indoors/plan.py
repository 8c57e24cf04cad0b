"""Rectangles of a floor plan."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mccli.geometry import Points
from mccli.synthetic.solids import box


@dataclass(frozen=True)
class Rectangle:
    x0: float
    y0: float
    x1: float
    y1: float

    @property
    def sides(self) -> Points:
        return np.array([self.x1 - self.x0, self.y1 - self.y0])

    @property
    def middle(self) -> Points:
        return np.array([self.x1 + self.x0, self.y1 + self.y0]) / 2

    @property
    def area(self) -> float:
        return float(self.sides.clip(0).prod())

    @property
    def corners(self) -> Points:
        """Anticlockwise."""
        x0, y0, x1, y1 = self.x0, self.y0, self.x1, self.y1
        return np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)])

    def box(self, low: float, high: float) -> Points:
        (x, y), (half_x, half_y) = self.middle, self.sides / 2
        return box(x, y, low, high, half_x, half_y)

    def overlap(self, other: "Rectangle") -> "Rectangle":
        low = max(self.x0, other.x0), max(self.y0, other.y0)
        return Rectangle(*low, min(self.x1, other.x1), min(self.y1, other.y1))

    def without(self, hole: "Rectangle | None") -> list["Rectangle"]:
        if hole is None:
            return [self]
        around = (
            Rectangle(self.x0, self.y0, hole.x0, self.y1),
            Rectangle(hole.x1, self.y0, self.x1, self.y1),
            Rectangle(hole.x0, self.y0, hole.x1, hole.y0),
            Rectangle(hole.x0, hole.y1, hole.x1, self.y1),
        )
        return [part for part in around if part.area > 0]

    def place_for(self, sides: Points, rng: Generator, at_wall: bool = False) -> "Rectangle | None":
        """A random rectangle of these sides within it, if one fits."""
        slack = self.sides - sides
        if (slack < 0).any():
            return None
        shares = rng.random(2)
        if at_wall:
            shares[rng.integers(2)] = rng.integers(2)
        x, y = self.corners[0] + shares * slack
        return Rectangle(x, y, x + sides[0], y + sides[1])

    def shrunk(self, by: float) -> "Rectangle":
        return Rectangle(self.x0 + by, self.y0 + by, self.x1 - by, self.y1 - by)


def divided(
    area: Rectangle, largest: float, rng: Generator
) -> tuple[list[Rectangle], list[Points]]:
    """Rooms and corridors with sides up to about `largest`, and the ends of the walls between."""
    axis = int(np.argmax(area.sides * rng.uniform(0.7, 1.3, 2)))
    side = area.sides[axis]
    if side < max(largest * rng.uniform(0.7, 1.4), 4.2):
        return [area], []
    is_corridor = rng.random() < 0.25
    cut = area.corners[0, axis] + (
        rng.uniform(1.3, 2.2) if is_corridor else rng.uniform(2, side - 2)
    )
    x0, y0, x1, y1 = area.x0, area.y0, area.x1, area.y1
    if axis == 0:
        first, second = Rectangle(x0, y0, cut, y1), Rectangle(cut, y0, x1, y1)
    else:
        first, second = Rectangle(x0, y0, x1, cut), Rectangle(x0, cut, x1, y1)
    rooms, walls = ([first], []) if is_corridor else divided(first, largest, rng)
    more_rooms, more_walls = divided(second, largest, rng)
    wall = np.array([second.corners[0], first.corners[2]])
    return rooms + more_rooms, [wall, *walls, *more_walls]
