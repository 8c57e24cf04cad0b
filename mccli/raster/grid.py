"""The size of a raster's cells, from a survey's units and density."""

import math
from dataclasses import dataclass

import numpy as np

from mccli.cloud import PointCloud, format_up
from mccli.errors import CloudError
from mccli.geometry import Points
from mccli.metric import EARTH_RADIUS, MetricFrame

ROUND_NUMBERS = (1, 2, 2.5, 5, 10)
POINTS_A_CELL = 2  # at least, at the default resolution


@dataclass(frozen=True)
class Units:
    """A resolution is given in the unit of x and y, or in metres if those are angles."""

    per_stored: tuple[float, float] = (1.0, 1.0)  # such units in one of x, and of y
    metres: float = 1.0  # in one of them
    z_metres: float = 1.0
    is_depth: bool = False  # z grows downwards

    @classmethod
    def of(cls, cloud: PointCloud) -> "Units":
        frame, up = MetricFrame.of(cloud), cloud.metadata.up or format_up(cloud) or "z"
        axes = frame.axes
        if axes and axes.is_geocentric:
            raise CloudError("its coordinates are geocentric: project it to a map first")
        if up != "z":
            raise CloudError(f"its up axis is {up}, and a raster's heights are along z")
        if axes is None:
            return cls()
        if not axes.is_angular:
            return cls(metres=axes.plane, z_metres=axes.height, is_depth=axes.is_depth)
        # At a whole degree, so that neighbouring surveys get the same cells.
        latitude = math.radians(min(round(abs(math.degrees(frame.middle[1] * axes.plane))), 89))
        along = EARTH_RADIUS * axes.plane
        return cls((along * math.cos(latitude), along), 1.0, axes.height, axes.is_depth)

    def cell(self, resolution: float) -> tuple[float, float]:
        """In the stored units."""
        return resolution / self.per_stored[0], resolution / self.per_stored[1]


class Density:
    """Points over the area that they cover, whatever their order, in bounded memory.

    The area is that of the squares with a point in them, whose side doubles until they are few.
    """

    FINEST, MOST_SQUARES, POINTS_A_SQUARE = 1 / 16, 1 << 18, 16

    def __init__(self) -> None:
        self.points, self._doublings = 0, 0
        self._squares = np.empty(0, np.uint64)  # 32 bits each of x and y

    def add(self, xyz: Points, units: Units) -> None:
        x, y = (
            np.floor(xyz[:, axis] * (scale / self.FINEST)).clip(-1e18, 1e18).astype(np.int64)
            for axis, scale in enumerate(units.per_stored)
        )
        self.points += len(xyz)
        self._squares = np.concatenate([self._squares, (x << 32 | y & 0xFFFFFFFF).view(np.uint64)])
        self._coarsen(self.MOST_SQUARES)

    def spacing(self) -> float:
        """The mean distance between points, seen from above."""
        self._coarsen(max(self.points // self.POINTS_A_SQUARE, 4))
        return math.ldexp(self.FINEST, self._doublings) * math.sqrt(
            len(self._squares) / self.points
        )

    def _coarsen(self, most: int) -> None:
        while True:
            kept = (0xFFFFFFFF << self._doublings) & 0xFFFFFFFF
            squares = np.sort(self._squares & np.uint64(kept << 32 | kept))
            self._squares = np.concatenate([squares[:1], squares[1:][squares[1:] != squares[:-1]]])
            if len(self._squares) <= most:
                return
            self._doublings += 1


def default_resolution(spacing: float) -> float:
    least = spacing * math.sqrt(POINTS_A_CELL)
    power = math.floor(math.log10(least))
    return next(size for n in ROUND_NUMBERS if (size := float(f"{n}e{power}")) >= least)
