"""The grid of whole numbers on which LAS stores coordinates."""

import laspy
import numpy as np

from mccli.cloud import PointCloud
from mccli.errors import CloudError, warn
from mccli.geometry import Points, bounds
from mccli.io.columns import BLOCK_ROWS


def to_steps(xyz: Points, scales: Points, offsets: Points) -> Points:
    with np.errstate(all="ignore"):
        return np.asarray(np.round((xyz - offsets) / scales))


def rounding(xyz: Points, scales: Points, offsets: Points) -> float:
    """How far this grid moves a point, beyond the last bits of a float64."""
    if len(xyz) > BLOCK_ROWS:
        starts = range(0, len(xyz), BLOCK_ROWS)
        return max(rounding(xyz[at : at + BLOCK_ROWS], scales, offsets) for at in starts)
    steps = to_steps(xyz, scales, offsets)
    if not np.abs(steps).max(initial=0) < 2**31:
        return np.inf
    moved = np.abs(steps * scales + offsets - xyz).max(initial=0)
    largest = max(np.abs(xyz).max(initial=0), np.abs(offsets).max())
    return float(moved) if moved > 4 * np.spacing(largest) else 0


def choose_scale(cloud: PointCloud, header: laspy.LasHeader) -> None:
    """The coarsest decimal grid that holds the coordinates, or else the finest that spans them."""
    low, high = bounds(cloud.xyz) if len(cloud) else (np.zeros(3), np.zeros(3))
    middle = low / 2 + high / 2
    best = None
    for digits in range(-30, 30):
        scales, offsets = np.full(3, float(f"1e{-digits}")), np.round(middle, max(0, digits - 7))
        if np.abs(to_steps(np.stack([low, high]), scales, offsets)).max() >= 2**31:
            break
        best = scales, offsets
        if digits >= 3 and not any(rounding(xyz, *best) for xyz in (cloud.xyz[:256], cloud.xyz)):
            break
    if best is None:
        raise CloudError("its coordinates span too much for LAS")
    header.scales, header.offsets = best
    if moved := rounding(cloud.xyz, *best):
        warn(
            f"LAS stores coordinates in steps of {best[0][0]:g}: x, y, z move by up to {moved:.1g}"
        )
