"""Gathers the points of any number of tiles, and makes one raster of them."""

import math

import numpy as np

from mccli.cloud import PointCloud, withheld_rows
from mccli.crs import ReferenceSystem
from mccli.errors import CloudError
from mccli.geometry import Points
from mccli.io.spool import Spool
from mccli.progress import track
from mccli.raster.blocks import BLOCK, POINT, STEPS, Key, into_blocks, ring
from mccli.raster.grid import Density, Units, default_resolution
from mccli.raster.kinds import GROUND, NOISE, Kinds
from mccli.raster.raster import NO_DATA, Raster
from mccli.raster.surfaces import SURFACES, Cells
from mccli.raster.tin import MOST_RINGS

MOST_CELLS = 2**36  # the index of a GeoTIFF's tiles is held in memory
FINEST = 1 / 100  # of the points' spacing; finer cells are a slip of the units
_UNSORTED = np.dtype([("xyz", "f8", 3), ("kind", "u1")])


class Survey:
    def __init__(self, resolution: float | None) -> None:
        self._resolution = resolution
        self._units: Units | None = None
        self._density, self._has_ground = Density(), False
        self._low, self._high = [2**62] * 2, [-(2**62)] * 2  # of the cells with points
        self._points: Spool[Key] = Spool(POINT)
        self._unsorted: Spool[None] = Spool(_UNSORTED)  # until the density gives a resolution

    def add(self, cloud: PointCloud, kinds: Kinds) -> None:
        """Take any part of a tile, without its noise and its withheld or unusable rows."""
        heights = cloud.xyz[:, 2]
        is_used = cloud.finite() & (kinds != NOISE) & ~withheld_rows(cloud)
        is_used &= (heights != NO_DATA) & (np.abs(heights) < 1e30)
        if not is_used.any():
            return
        xyz, kinds = (cloud.xyz, kinds) if is_used.all() else (cloud.xyz[is_used], kinds[is_used])
        self._units = self._units or Units.of(cloud)
        xyz = xyz * (1, 1, -1) if self._units.is_depth else xyz
        self._density.add(xyz, self._units)
        self._has_ground |= bool((kinds == GROUND).any())
        if self._resolution:
            self._sort(xyz, kinds, self._units.cell(self._resolution))
        else:
            rows = np.empty(len(xyz), _UNSORTED)
            rows["xyz"], rows["kind"] = xyz, kinds
            self._unsorted.add(None, rows)

    def _sort(self, xyz: Points, kinds: Kinds, cell: tuple[float, float]) -> None:
        for key, records, _ in into_blocks(xyz, kinds, cell):
            self._points.add(key, records)
            for axis, name in enumerate("xy"):
                first, places = key[axis] * BLOCK, records[name]
                self._low[axis] = min(self._low[axis], first + int(places.min()) // STEPS)
                self._high[axis] = max(self._high[axis], first + int(places.max()) // STEPS)

    def raster(self, surface: str, crs: ReferenceSystem | None) -> Raster:
        units = self._units
        if units is None:
            raise CloudError("no point is left once noise, withheld and non-finite rows are out")
        if surface != "surface" and not self._has_ground:
            raise CloudError(f"no point is ground, which the {surface} model needs")
        spacing = self._density.spacing()
        resolution = self._resolution or default_resolution(spacing)
        for rows in self._unsorted.parts(None):
            self._sort(rows["xyz"], rows["kind"], units.cell(resolution))
        (west, south), (east, north) = self._low, self._high
        width, height = east - west + 1, north - south + 1
        if resolution < FINEST * spacing and width * height > 16 * BLOCK**2:
            raise CloudError(
                f"the points are {spacing:.2g} apart, so cells of {resolution:g} are far too small"
            )
        if width * height > MOST_CELLS or max(width, height) >= 2**31:
            raise CloudError(
                f"the raster would have {width:,} × {height:,} cells: "
                "choose a coarser resolution, or leave out what lies far from the rest"
            )

        metres = resolution * units.metres
        cells = Cells((west, south), (east, north), metres, units.z_metres, spacing / resolution)
        model = SURFACES[surface](self._points, cells)
        # A block without points may lie in a gap that is bridged.
        rings = range(min(math.ceil(model.widest_gap / 2 / BLOCK), MOST_RINGS) + 1)
        keys = {
            (x, y)
            for key in self._points
            for distance in rings
            for x, y in ring(key, distance)
            if west // BLOCK <= x <= east // BLOCK and south // BLOCK <= y <= north // BLOCK
        }
        blocks: Spool[Key] = Spool(np.float32)
        for key in track(sorted(keys), "Blocks"):
            if not np.isnan(values := model.block(key)).all():
                blocks.add(key, -values if units.is_depth and surface != "canopy" else values)
        choices = {"points": self._density.points}
        return Raster(surface, resolution, units, crs, west, south, width, height, blocks, choices)
