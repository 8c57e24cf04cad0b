"""Cuts a scene into overlapping tiles, as seen from above."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mccli.ext.surface import Floats


def tiles(
    points: Floats, most: int, margin: float, wanted: NDArray[np.bool_] | None = None
) -> Iterator[tuple[NDArray[np.int32], NDArray[np.bool_]]]:
    """Each tile's rows with their margin, and which of those, among `wanted`, are its own.

    Poisson sampling hangs on positions alone, so a tile has the levels that the whole would have.
    """
    wanted = np.ones(len(points), np.bool_) if wanted is None else wanted
    # Each coordinate travels as a column of its own, which masks several times faster than rows do.
    pending = [(np.arange(len(points), dtype=np.int32), wanted, *points[:, :2].T)]
    while pending:
        context, own, *footprint = pending.pop()
        owned = [column[own] for column in footprint]
        low, high = (np.array([end(column) for column in owned]) for end in (np.min, np.max))
        axis = int(np.argmax(high - low))
        if len(owned[0]) <= most or high[axis] - low[axis] < margin:
            near = np.ones(len(context), np.bool_)
            for along, least, greatest in zip(footprint, low - margin, high + margin, strict=True):
                near &= (along >= least) & (along <= greatest)
            yield context[near], own[near]
            continue
        along = footprint[axis]
        cut = max(np.median(owned[axis]), np.nextafter(low[axis], np.inf))
        for half, near in (
            (along < cut, along < cut + margin),
            (along >= cut, along >= cut - margin),
        ):
            pending.append((context[near], (own & half)[near], *(c[near] for c in footprint)))
