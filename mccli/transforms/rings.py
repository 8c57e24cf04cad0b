"""Recovers the rings of a sweep from its coordinates, since few files number them."""

import itertools

import numpy as np
from numpy.typing import NDArray

from mccli.geometry import Points, spread_rows

BIN = 0.04  # degrees
LEAST_GAP = 3  # in bins, between two rings


def _bins(points: Points, axis: Points) -> NDArray[np.intp]:
    """Of elevation, for beams that leave from the height axis[2] and lean by axis[:2]."""
    ranges = np.hypot(points[:, 0], points[:, 1])
    heights = points[:, 2] - axis[2] - points[:, :2] @ axis[:2]
    return np.asarray((np.degrees(np.arctan2(heights, ranges)) + 90) / BIN).astype(np.intp)


def _sharpest_axis(points: Points) -> Points:
    """The lean and the height from which the elevations fall into the narrowest peaks."""

    def sharpness(axis: Points) -> float:
        return float(np.square(np.bincount(_bins(points, axis))).sum())

    leans, heights = np.arange(-0.08, 0.081, 0.004), np.arange(-0.1, 0.35, 0.1)
    best = max((np.array(axis) for axis in itertools.product(leans, leans, heights)), key=sharpness)
    for step in 0.5 ** np.arange(1, 5):
        moves = step * np.array(list(itertools.product((-1, 0, 1), repeat=3))) * (0.004, 0.004, 0.1)
        for _ in range(3):
            best = max(best + moves, key=sharpness)
    return np.asarray(best)


def ring_numbers(points: Points) -> NDArray[np.intp]:
    """From the lowest up, for points with z up and the sensor at the origin.

    Each peak in the histogram of elevations is a ring. Where motion has smeared them, or the scan
    never had any, the result is bands about as narrow as rings.
    """
    bins = _bins(points, _sharpest_axis(spread_rows(points, 4000)))
    counts = np.convolve(np.bincount(bins), [1, 3, 4, 3, 1], "same")
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(counts, LEAST_GAP), 2 * LEAST_GAP + 1)
    peaks = np.flatnonzero((windows.argmax(axis=1) == LEAST_GAP) & (counts > 0.02 * counts.max()))
    return np.searchsorted((peaks[1:] + peaks[:-1]) / 2, bins)
