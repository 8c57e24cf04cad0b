"""What describes the points of a scene, and rays cast at a generated one. All run on the CPU."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mccli.ext import _cpu
from mccli.ext.surface import Floats, Rows

TERRAIN_VALUES: int = _cpu.terrain_values  # for each scale
TERRAIN_REACH = 7  # in the coarsest cells: farther points hardly change a point's values
CLEARANCE_VALUES: int = _cpu.clearance_values  # for each width
SHAPE_VALUES: int = _cpu.shape_values
STEP_VALUES: int = _cpu.step_values
STEP_REACH: float = _cpu.step_reach  # in metres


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


class Steps:
    """The walls and cliffs along eight directions from each place, for points in metres, z up."""

    def __init__(self, points: Floats) -> None:
        self._native = _cpu.Steps(np.ascontiguousarray(points, np.float32))

    def describe(self, points: Floats) -> Floats:
        """[points, 13], for some of its own points.

        On a logarithmic scale: the greatest, third, fifth and least of the net drops, the greatest
        that two opposite directions share, and the greatest and fourth of the net rises. Then how
        many first steps lead down, and up; the length, roughness and plant cover of the runs
        before them; and how sheer the drops are.
        """
        values = np.empty((len(points), STEP_VALUES), np.float32)
        self._native.describe(np.ascontiguousarray(points, np.float32), values)
        return values


class LocalShape:
    """The covariance of the points in the 3 × 3 × 3 voxels of side `cell` around each place."""

    def __init__(self, points: Floats, cell: float) -> None:
        self._native = _cpu.LocalShape(np.ascontiguousarray(points, np.float32), cell)

    def describe(self, points: Floats) -> Floats:
        """[points, 7], each between about -2 and 2, for some of its own points.

        How wide, thick, upright, level and sparse the neighbourhood is, and how far the point
        lies above its plane and above its mean.
        """
        values = np.empty((len(points), SHAPE_VALUES), np.float32)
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
