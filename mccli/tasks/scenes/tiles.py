"""Cuts a scene into overlapping tiles, as seen from above."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mccli.ext.surface import Floats
from mccli.geometry import bounds


def tiles(
    points: Floats, most: int, margin: float, wanted: NDArray[np.bool_] | None = None
) -> Iterator[tuple[NDArray[np.int32], NDArray[np.bool_]]]:
    """Each tile's rows with their margin, and which of those, among `wanted`, are its own.

    Poisson sampling hangs on positions alone, so a tile has the levels that the whole would have.
    """
    wanted = np.ones(len(points), np.bool_) if wanted is None else wanted
    pending = [(np.arange(len(points), dtype=np.int32), wanted)]
    while pending:
        context, own = pending.pop()
        footprint = points[:, :2] if len(context) == len(points) else points[context, :2]
        low, high = bounds(footprint[own])
        axis = int(np.argmax(high - low))
        if own.sum() <= most or high[axis] - low[axis] < margin:
            near = ((footprint >= low - margin) & (footprint <= high + margin)).all(axis=1)
            yield context[near], own[near]
            continue
        along = footprint[:, axis]
        cut = max(np.median(along[own]), np.nextafter(low[axis], np.inf))
        for half, near in (
            (along < cut, along < cut + margin),
            (along >= cut, along >= cut - margin),
        ):
            pending.append((context[near], (own & half)[near]))
