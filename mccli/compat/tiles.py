"""Cuts a scene into overlapping tiles at its medians, as seen from above."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mccli.ext.surface import Floats

Tile: TypeAlias = tuple[NDArray[np.int32], NDArray[np.bool_]]


def tiles(
    points: Floats, most: int, margin: float, wanted: NDArray[np.bool_] | None = None
) -> Iterator[Tile]:
    """Each tile's rows with their margin, and which of those, among `wanted`, are its own.

    Poisson sampling hangs on positions alone, so a tile has the levels that the whole would have.
    """
    wanted = np.ones(len(points), np.bool_) if wanted is None else wanted
    pending = [(np.arange(len(points), dtype=np.int32), wanted)]
    while pending:
        piece = pending.pop()
        low, high = _footprint(points, piece)
        axis = int(np.argmax(high - low))
        if np.count_nonzero(piece[1]) <= most or high[axis] - low[axis] < margin:
            yield _within(points, piece, low - margin, high + margin)
        else:
            pending += _halves(points[:, axis], piece, low[axis], margin)


def _footprint(points: Floats, piece: Tile) -> tuple[Floats, Floats]:
    rows = piece[0][piece[1]]
    owned = [points[:, axis][rows] for axis in (0, 1)]  # columns are gathered faster than rows
    return np.array([own.min() for own in owned]), np.array([own.max() for own in owned])


def _within(points: Floats, piece: Tile, low: Floats, high: Floats) -> Tile:
    context, own = piece
    near = np.ones(len(context), np.bool_)
    for axis in (0, 1):
        along = points[:, axis][context]
        near &= (along >= low[axis]) & (along <= high[axis])
    return context[near], own[near]


def _halves(column: Floats, piece: Tile, least: np.float32, margin: float) -> list[Tile]:
    context, own = piece
    along = column[context]
    cut = max(np.median(along[own]), np.nextafter(least, np.inf))
    halves = (along < cut, along < cut + margin), (along >= cut, along >= cut - margin)
    return [(context[near], (own & half)[near]) for half, near in halves]
