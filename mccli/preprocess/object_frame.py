"""Puts objects in the frames that networks work in, for training and prediction alike."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mccli.geometry import Points, bounds, to_z_up, turn_to_z
from mccli.preprocess.items import Item

OBJECT_FEATURES = 4
# An upright object is the same object in these mirrors of x and y. Their answers are averaged.
MIRRORS = np.array([(1, 1, 1), (-1, -1, 1), (-1, 1, 1), (1, -1, 1)], np.float32)

_HEADINGS = np.radians(np.arange(0, 180, 1.5))
_DIRECTIONS = np.stack([np.cos(_HEADINGS), np.sin(_HEADINGS)], axis=1).astype(np.float32)


def _outer(footprint: Points) -> Points:
    """Drop the points inside the polygon of the eight extreme ones, which no rectangle touches."""
    reach = _DIRECTIONS[::30] @ footprint.T
    corners = footprint[np.concatenate([reach.argmax(axis=1), reach.argmin(axis=1)])]
    inward = (np.roll(corners, -1, axis=0) - corners) @ [[0, 1], [-1, 0]]
    depths = inward @ footprint.T - (inward * corners).sum(axis=1)[:, None]
    return np.concatenate([corners, footprint[depths.min(axis=0) < 0]])


def _squared_up(footprint: Points) -> NDArray[np.float64]:
    """The turn about z that gives the least bounding rectangle, with its long side along x."""
    shadows = _DIRECTIONS @ np.ascontiguousarray(_outer(footprint).T, np.float32)
    along, across = np.ptp(shadows, axis=1).reshape(2, -1)
    best = int(np.argmin(along + across))
    heading = _HEADINGS[best] + (np.pi / 2 if across[best] > along[best] else 0)
    cos, sin = np.cos(heading), np.sin(heading)
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


@dataclass(frozen=True)
class ObjectFrame:
    turn: NDArray[np.float64]
    centre: Points
    size: float

    @classmethod
    def upright(cls, points: Points, up: str | Points) -> "ObjectFrame":
        """z up, squared up, centred, with a diagonal of 1."""
        turn = to_z_up(up) if isinstance(up, str) else turn_to_z(up)
        turn = _squared_up((points - points[0]) @ turn[:2].T) @ turn
        low, high = bounds(points @ turn.T)
        return cls(turn, (low + high) / 2, float(np.hypot.reduce(high - low)) or 1)

    @classmethod
    def as_stored(cls, points: Points) -> "ObjectFrame":
        """Centred, with a longest side of 1, as the paper's networks expect."""
        low, high = bounds(points)
        return cls(np.eye(3), (low + high) / 2, float((high - low).max()) or 1)

    def apply(self, points: Points) -> NDArray[np.float32]:
        return ((points @ self.turn.T - self.centre) / self.size).astype(np.float32)


def object_item(points: NDArray[np.float32]) -> Item:
    """Points in an object frame, with the features 1, x, y and z."""
    features = np.ones((len(points), OBJECT_FEATURES), np.float32)
    features[:, 1:] = 4 * points
    return Item(points, features)
