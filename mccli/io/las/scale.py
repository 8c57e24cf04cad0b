"""The grid of whole numbers on which LAS stores coordinates."""

import laspy
import numpy as np
from numpy.typing import NDArray

from mccli.errors import CloudError, warn
from mccli.geometry import Points, bounds

BLOCK_ROWS = 1 << 14
# Rasters mark missing heights with such values as -3.4e38 and -99999999.
_NO_COORDINATE, _NO_HEIGHT = 1e29, 5e7


def rounding(xyz: Points, scales: Points, offsets: Points) -> float:
    """How far this grid moves a point, beyond the last bits of a float64. Infinite if too small."""
    worst = 0.0
    with np.errstate(all="ignore"):
        for start in range(0, len(xyz), BLOCK_ROWS):
            block = xyz[start : start + BLOCK_ROWS].T.copy()
            steps = np.rint((block - offsets[:, None]) / scales[:, None])
            if not max(steps.max(), -steps.min()) < 2**31:
                return np.inf
            back = steps * scales[:, None] + offsets[:, None]
            if not np.array_equal(back, block):
                moved = float(np.abs(back - block).max())
                largest = max(np.abs(block).max(), np.abs(offsets).max())
                worst = max(worst, moved) if moved > 4 * np.spacing(largest) else worst
    return worst


def no_data_rows(xyz: Points) -> NDArray[np.bool_]:
    """Mask the rows with a mark for no data, which no grid could span together with the rest."""
    marked = np.zeros(len(xyz), np.bool_)
    if len(xyz) and max(xyz.max(), -xyz.min()) > _NO_HEIGHT:
        sizes = np.abs(xyz)
        marked = sizes.max(axis=1) >= _NO_COORDINATE
        marked |= sizes[:, 2] > max(_NO_HEIGHT, 10 * sizes[~marked, :2].max(initial=0))
    return marked & ~marked.all()


def _decimal_grid(xyz: Points) -> tuple[Points, Points, float]:
    """The coarsest that holds these axes, or else the finest that spans them; and its rounding."""
    corners = np.stack(bounds(xyz)) if len(xyz) else np.zeros((2, xyz.shape[1]))
    middle = corners[0] / 2 + corners[1] / 2
    best = None
    for digits in range(-30, 30):
        grid = np.full(len(middle), float(f"1e{-digits}")), np.round(middle, max(0, digits - 7))
        if rounding(corners, *grid) == np.inf:
            break
        best = grid
        if digits >= 3 and not any(rounding(some, *grid) for some in (xyz[:256], xyz)):
            return *grid, 0
    if best is None:
        raise CloudError("its coordinates span too much for LAS")
    return *best, rounding(xyz, *best)


def choose_scale(xyz: Points, header: laspy.LasHeader) -> None:
    """One scale for all axes if that is exact. Otherwise heights get their own."""
    header.scales, header.offsets, moved = _decimal_grid(xyz)
    if moved:
        plane, height = _decimal_grid(xyz[:, :2]), _decimal_grid(xyz[:, 2:])
        header.scales = np.append(plane[0], height[0])
        header.offsets = np.append(plane[1], height[1])
        warn_of_rounding(header, max(plane[2], height[2]))


def warn_of_rounding(header: laspy.LasHeader, moved: float) -> None:
    if moved:
        steps = " and ".join(dict.fromkeys(f"{scale:g}" for scale in header.scales))
        warn(f"LAS stores coordinates in steps of {steps}: x, y, z move by up to {moved:.1g}")
