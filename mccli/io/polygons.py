"""Lists of different lengths, and polygons cut into triangles."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import Column


@dataclass(frozen=True)
class Lists:
    """One list a row, stored end to end."""

    counts: Column  # [rows]
    values: Column  # [sum of counts]

    @property
    def starts(self) -> NDArray[np.int64]:
        counts = self.counts.astype(np.int64)
        return np.cumsum(counts) - counts

    def as_objects(self) -> Column:
        rows = np.empty(len(self.counts), object)
        for row, (start, count) in enumerate(zip(self.starts, self.counts.tolist(), strict=True)):
            rows[row] = self.values[start : start + count]
        return rows


def places_within(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """[2, 3] gives [0, 1, 0, 1, 2]."""
    return np.asarray(np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts))


def triangulate(polygons: Lists) -> NDArray[np.int64]:
    """Fan each polygon out from its first corner."""
    with np.errstate(invalid="ignore"):
        corners = polygons.values.astype(np.int64)
    if (polygons.counts == 3).all():
        return corners.reshape(-1, 3)
    fans = np.maximum(polygons.counts.astype(np.int64) - 2, 0)
    first = np.repeat(polygons.starts, fans)
    second = first + places_within(fans) + 1
    return np.asarray(corners[np.stack([first, second, second + 1], axis=1)])
