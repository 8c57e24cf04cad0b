"""Cuts a scene into overlapping tiles, as seen from above."""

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
        pieces = _halves_or_tile(points, *pending.pop(), most, margin)
        if len(pieces) == 1:
            yield pieces[0]
        else:
            pending += pieces


def _halves_or_tile(
    points: Floats, context: NDArray[np.int32], own: NDArray[np.bool_], most: int, margin: float
) -> list[Tile]:
    footprint = [points[:, axis][context] for axis in (0, 1)]  # columns mask faster than rows
    owned = [column[own] for column in footprint]
    low, high = (np.array([end(column) for column in owned]) for end in (np.min, np.max))
    axis = int(np.argmax(high - low))
    if len(owned[0]) <= most or high[axis] - low[axis] < margin:
        near = np.ones(len(context), np.bool_)
        for along, least, greatest in zip(footprint, low - margin, high + margin, strict=True):
            near &= (along >= least) & (along <= greatest)
        return [(context[near], own[near])]
    along, cut = footprint[axis], max(np.median(owned[axis]), np.nextafter(low[axis], np.inf))
    halves = (along < cut, along < cut + margin), (along >= cut, along >= cut - margin)
    return [(context[near], (own & half)[near]) for half, near in halves]
