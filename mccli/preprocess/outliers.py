"""Finds the heights that no scanner measured, which would ruin any terrain taken from minima."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mccli.geometry import Points, spread_rows

SAMPLE = 100_000
MOST_SHARE = 0.2  # more rows than this are a part of the scene
NO_DATA_BELOW = -998  # marks for no data are 0, or -999, -9999 and so on


@dataclass(frozen=True)
class HeightLimits:
    """Rows under or over them are gross outliers. Any even sample of a cloud gives its limits."""

    low: float
    high: float

    @classmethod
    def of(cls, xyz: Points) -> "HeightLimits":
        sample = spread_rows(xyz, SAMPLE)
        low, high = np.quantile(sample, [MOST_SHARE, 1 - MOST_SHARE], axis=0, method="lower")
        # Nothing real is parted from a scene by a gap that is wider than the scene.
        gap = 3 * float(np.hypot.reduce(high - low)) or np.inf
        heights = np.sort(sample[:, 2])
        breaks = np.flatnonzero(np.diff(heights) > gap)
        first = breaks[heights[breaks] < low[2]].max(initial=-1) + 1
        last = breaks[heights[breaks] >= high[2]].min(initial=len(heights) - 1)
        heights = heights[first : last + 1]
        return cls(max(heights[0] - gap, _above_no_data(heights)), heights[-1] + gap)

    def exclude(self, xyz: Points) -> NDArray[np.bool_]:
        return np.asarray((xyz[:, 2] < self.low) | (xyz[:, 2] > self.high))


def _above_no_data(heights: Points) -> float:
    """Just over the lowest of sorted heights, if that is a mark that lies well under the rest."""
    lowest = float(heights[0])
    count = int(np.searchsorted(heights, lowest, "right"))
    if not (lowest == 0 or lowest < NO_DATA_BELOW) or not 1 < count < MOST_SHARE * len(heights):
        return -np.inf
    low, high = np.quantile(heights[count:], [0.001, 0.999])
    is_apart = low - lowest > max(1, (high - low) / 8)
    return float(np.nextafter(lowest, np.inf)) if is_apart else -np.inf
