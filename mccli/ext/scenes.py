"""The terrain and clearance of a scene, and rays cast at a generated one. All run on the CPU."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mccli.ext import _cpu
from mccli.ext.surface import Floats, Rows

TERRAIN_VALUES: int = _cpu.terrain_values  # for each scale
TERRAIN_REACH = 7  # in the coarsest cells: farther points hardly change a point's values
CLEARANCE_VALUES: int = _cpu.clearance_values  # for each width


class Terrain:
    """The lower envelope of points with z up, in square cells that double from `finest`."""

    def __init__(self, points: Floats, finest: float, scales: int) -> None:
        self._native = _cpu.Terrain(np.ascontiguousarray(points, np.float32), finest, scales)
        self._width = scales * TERRAIN_VALUES

    def describe(self, points: Floats) -> Floats:
        """[points, scales × 4] on a logarithmic scale, for some of the terrain's own points.

        Each scale gives the height above its plane and above its opening. Even scales add their
        roughness and the height above an opening that keeps the pits; odd ones their slope and
        the depth below the cell's top.
        """
        values = np.empty((len(points), self._width), np.float32)
        self._native.describe(np.ascontiguousarray(points, np.float32), values)
        return values


class Clearance:
    """Points with z up in vertical columns, each cut into runs wherever it has a `gap`."""

    def __init__(self, points: Floats, widths: Sequence[float], gap: float) -> None:
        self._native = _cpu.Clearance(
            np.ascontiguousarray(points, np.float32), np.array(widths, np.float32), gap
        )
        self._width = len(widths) * CLEARANCE_VALUES

    def describe(self, rows: ArrayLike) -> Floats:
        """[rows, widths × 6], with lengths on a logarithmic scale.

        Each width gives the free space above and below the point's run, a flag each for when
        nothing is there, and how far the run goes up and down from the point.
        """
        rows = np.ascontiguousarray(rows, np.int32)
        values = np.empty((len(rows), self._width), np.float32)
        self._native.describe(rows, values)
        return values


def cast_rays(
    triangles: ArrayLike, origins: ArrayLike, directions: ArrayLike
) -> tuple[Floats, Rows]:
    """How far each ray goes, and which of [triangles, 3, 3] it meets; else infinity and -1."""
    rays = [np.ascontiguousarray(a, np.float32) for a in np.broadcast_arrays(origins, directions)]
    distances, hits = np.empty(len(rays[0]), np.float32), np.empty(len(rays[0]), np.int32)
    _cpu.cast_rays(np.ascontiguousarray(triangles, np.float32), *rays, distances, hits)
    return distances, hits
