"""Sets a scene's points aside by place, so that any part of it can be read back alone.

The grid is fixed, so no label depends on where a survey ends or on how it is cut into files. Seen
from above it has square columns, bins of 16 × 16 columns, and regions of 512 × 512. Points are
stored in bins, and each region has an origin of its own, so that float32 is precise enough.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mccli.ext.surface import Floats
from mccli.geometry import Points, spread_rows
from mccli.io.spool import Spool
from mccli.model.scene import Scene
from mccli.preprocess.frame import Frame

BIN, REGION = 16, 512  # columns along a side
HEIGHT_STEP = 32_768  # metres. Heights are from a multiple of it, which on Earth is 0
FARTHEST = 1e9  # metres
MOST_BYTES = 8 << 20  # in memory, since a file of a survey has many neighbours
# A column's lowest point, the height of its highest, and how many it has.
COLUMN = np.dtype([("place", "i4", 2), ("lowest", "f4", 3), ("top", "f4"), ("count", "f4")])

Key: TypeAlias = tuple[int, int]  # of a bin or a region
Records: TypeAlias = NDArray[np.void]


def in_frame(xyz: Points, frame: Frame) -> Points:
    """In metres, with z up."""
    matrix = frame.turn * frame.metres
    points = xyz if (matrix == np.eye(3)).all() else xyz @ matrix.T
    is_near = points.min(initial=0) > -FARTHEST and points.max(initial=0) < FARTHEST
    return points if is_near else points.clip(-FARTHEST, FARTHEST)


@dataclass(frozen=True)
class Box:
    """Columns, counted from a region's corner. `high` is just outside."""

    low: NDArray[np.int64]
    high: NDArray[np.int64]

    @classmethod
    def around(cls, places: NDArray[np.int32]) -> "Box":
        x, y = places.T
        return cls(np.array([x.min(), y.min()], int), np.array([x.max(), y.max()], int) + 1)

    def grown(self, columns: int) -> "Box":
        return Box(self.low - columns, self.high + columns)

    def holds(self, places: NDArray[np.int32]) -> NDArray[np.bool_]:
        x, y = places.T
        (west, south), (east, north) = self.low.tolist(), self.high.tolist()
        return np.asarray((x >= west) & (x < east) & (y >= south) & (y < north))

    def squares(self, side: int) -> Iterable[tuple[int, ...]]:
        """The bins or regions that it touches."""
        return product(*map(range, self.low // side, (self.high - 1) // side + 1))


@dataclass(frozen=True)
class Grid:
    frame: Frame
    column: float  # its side, in metres
    base: float  # the height that becomes 0

    @classmethod
    def of(cls, scene: Scene, frame: Frame, sample: Points) -> "Grid":
        """A column is about an eighth of the margin, and is a cell of the terrain feature."""
        doublings = np.round(np.log2(scene.margin / 8 / scene.terrain_cell))
        height = np.median(in_frame(spread_rows(sample, 1000), frame)[:, 2])
        base = HEIGHT_STEP * np.round(height / HEIGHT_STEP)
        return cls(frame, float(scene.terrain_cell * 2**doublings), float(base))

    def columns_in(self, metres: float) -> int:
        return int(np.ceil(metres / self.column))

    def places(self, points: Floats) -> NDArray[np.int32]:
        """The columns of points in their own region, whose origin is in its middle."""
        places = np.empty((2, len(points)), np.int32)
        for axis in (0, 1):
            places[axis] = (points[:, axis] / np.float32(self.column) + REGION // 2).clip(
                0, REGION - 1
            )
        return places.T

    def shift(self, steps: Key) -> Floats:
        """The origin of the region that is so many regions away."""
        return np.array([*steps, 0], np.float32) * np.float32(REGION * self.column)

    def origin(self, region: Key) -> Points:
        return np.array([*np.multiply(region, REGION * self.column), self.base])


def _groups(x: NDArray[Any], y: NDArray[Any]) -> Iterator[tuple[Key, NDArray[np.intp]]]:
    """Each pair of whole numbers that occurs, with its rows in order."""
    keys = (x - x.min()) * (int(y.max() - y.min()) + 1) + (y - y.min())
    keys = keys.astype(np.min_scalar_type(keys.max()))  # short keys get a radix sort
    order = np.argsort(keys, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        yield (int(x[rows[0]]), int(y[rows[0]])), rows


def _columns(places: NDArray[np.int32], lowest: Floats, tops: Floats, counts: Any) -> Records:
    """One record for each column of a region that has any of these points."""
    box = Box.around(places)
    width, depth = (box.high - box.low).tolist()
    cells = (places[:, 0] - box.low[0]) * depth + (places[:, 1] - box.low[1])
    heights = np.ascontiguousarray(lowest[:, 2])
    low, top = (np.full(width * depth, end, np.float32) for end in (np.inf, -np.inf))
    np.minimum.at(low, cells, heights)
    np.maximum.at(top, cells, np.ascontiguousarray(tops))
    rows = np.flatnonzero(heights == low[cells])
    filled, first = np.unique(cells[rows], return_index=True)
    columns = np.empty(len(filled), COLUMN)
    columns["place"], columns["lowest"] = places[rows[first]], lowest[rows[first]]
    columns["top"], columns["count"] = top[filled], np.bincount(cells, counts)[filled]
    return columns


def merged_columns(parts: Iterable[Records]) -> Records:
    """Of one region, with each column once."""
    pending: list[Records] = [np.empty(0, COLUMN)]
    for part in parts:
        pending.append(part)
        if sum(map(len, pending)) > 4 * REGION**2:
            pending = [_merged(joined(pending))]
    return _merged(joined(pending))


def _merged(columns: Records) -> Records:
    if not len(columns):
        return columns
    return _columns(columns["place"], columns["lowest"], columns["top"], columns["count"])


def joined(parts: list[Records]) -> Records:
    """As plain bytes, which NumPy copies several times faster than fields."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


class BinnedPoints:
    """The points of one cloud, added a chunk at a time. Each remembers its chunk and its row."""

    def __init__(self, grid: Grid, has_colors: bool, has_returns: bool) -> None:
        fields: list[Any] = [("xyz", "f4", 3), ("chunk", "i4"), ("row", "i4")]
        fields += [("colors", "u1", 3)] * has_colors + [("returns", "u1", 2)] * has_returns
        self.grid, self.dtype = grid, np.dtype(fields)
        self.points: Spool[Key] = Spool(self.dtype, MOST_BYTES)  # by bin
        self.columns: Spool[Key] = Spool(COLUMN, MOST_BYTES)  # by region
        self.chunk_sizes: list[int] = []

    def add(self, xyz: Points, colors: Points | None, returns: NDArray[np.uint8] | None) -> None:
        self.chunk_sizes.append(len(xyz))
        if not len(xyz):
            return
        points, side = in_frame(xyz, self.grid.frame), REGION * self.grid.column
        records, names = np.zeros(len(xyz), self.dtype), self.dtype.names or ()
        records["chunk"], records["row"] = len(self.chunk_sizes) - 1, np.arange(len(xyz))
        if colors is not None and "colors" in names:
            records["colors"] = 255 * colors + 0.5
        if returns is not None and "returns" in names:
            records["returns"] = returns
        regions = [np.floor(points[:, axis] / side + 0.5) for axis in (0, 1)]
        for axis, along in enumerate(regions):
            records["xyz"][:, axis] = points[:, axis] - along * side
        records["xyz"][:, 2] = points[:, 2] - self.grid.base
        if any(np.ptp(along) for along in regions):
            for region, rows in _groups(*(along.astype(np.int64) for along in regions)):
                self._add_to(region, records.take(rows))
        else:
            self._add_to((int(regions[0][0]), int(regions[1][0])), records)

    def _add_to(self, region: Key, records: Records) -> None:
        points = records["xyz"]
        places = self.grid.places(points)
        self.columns.add(region, _columns(places, points, points[:, 2], None))
        west, south = (number * (REGION // BIN) for number in region)
        for (x, y), rows in _groups(*(places // BIN).T):
            self.points.add((west + x, south + y), records.take(rows))
