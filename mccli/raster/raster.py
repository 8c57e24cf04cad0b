"""A finished raster, and its GeoTIFF."""

import os
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mccli.crs import ReferenceSystem
from mccli.errors import FileError, warn
from mccli.ext.surface import Floats
from mccli.io.atomic import whole_file
from mccli.io.spool import Spool
from mccli.raster.blocks import BLOCK, Key, window
from mccli.raster.grid import Units

NO_DATA = -9999.0


@dataclass(frozen=True, eq=False)
class Raster:
    """Heights in cells, north up. A large one waits in a temporary file."""

    surface: str
    resolution: float
    units: Units
    crs: ReferenceSystem | None
    west: int  # of the south-west corner, in cells from the origin
    south: int
    width: int
    height: int
    blocks: Spool[Key] = field(repr=False)
    choices: dict[str, Any] = field(default_factory=dict)  # what was found out about the inputs

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north, in the stored units."""
        x, y = self.units.cell(self.resolution)
        east, north = self.west + self.width, self.south + self.height
        return self.west * x, self.south * y, east * x, north * y

    @property
    def values(self) -> Floats:
        """[height, width], with NaN where there is no data. This holds it all in memory."""
        return self._window(0, 0, self.height, self.width)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self.values, dtype)

    def overview(self, step: int) -> Floats:
        """Every so many rows and columns of `values`."""
        values = np.full((-(-self.height // step), -(-self.width // step)), np.nan, np.float32)
        for row, column, tile in map(self._tile, self._tile_corners()):
            part = tile[-row % step :: step, -column % step :: step]
            values[-(-row // step) :, -(-column // step) :][: len(part), : part.shape[1]] = part
        return values

    def write(self, target: str | os.PathLike[str] | BinaryIO) -> None:
        """Write a tiled, compressed GeoTIFF to a path, whole or not at all, or to a stream."""
        from rasterio.errors import RasterioError

        # GDAL needs a file of its own to seek in.
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "raster.tif")
            try:
                self._write_geotiff(draft)
            except RasterioError as error:
                raise FileError(draft, f"cannot write: {error.__cause__ or error}") from error
            with draft.open("rb") as source:
                if isinstance(target, str | os.PathLike):
                    with whole_file(Path(target)) as stream:
                        shutil.copyfileobj(source, stream)
                else:
                    shutil.copyfileobj(source, target)

    def _write_geotiff(self, path: Path) -> None:
        import rasterio

        (x, y), corners = self.units.cell(self.resolution), self._tile_corners()
        wkt = self.crs.wkt() if self.crs else None
        if self.crs and not wkt:
            warn("the reference system cannot be put as WKT, which GeoTIFF needs: left out")
        with (
            rasterio.Env(GDAL_CACHEMAX=64),
            rasterio.open(
                path,
                "w",
                driver="GTiff",
                width=self.width,
                height=self.height,
                count=1,
                dtype="float32",
                nodata=NO_DATA,
                crs=wkt,
                transform=rasterio.Affine(x, 0, self.bounds[0], 0, -y, self.bounds[3]),
                tiled=True,
                blockxsize=BLOCK // 2,
                blockysize=BLOCK // 2,
                compress="deflate",
                predictor=3,
                bigtiff="if_safer",
                # Not every program reads a file that omits its empty tiles.
                sparse_ok=self.width * self.height > 100 * len(corners) * BLOCK**2,
            ) as file,
        ):
            file.set_band_description(1, self.surface)
            for row, column, tile in map(self._tile, corners):
                place = (row, row + len(tile)), (column, column + tile.shape[1])
                file.write(np.where(np.isnan(tile), np.float32(NO_DATA), tile), 1, window=place)

    def _window(self, row: int, column: int, height: int, width: int) -> Floats:
        south = self.south + self.height - row - height
        return window(self.blocks.read, self.west + column, south, width, height)[::-1]

    def _tile(self, corner: tuple[int, int]) -> tuple[int, int, Floats]:
        row, column = corner
        size = min(BLOCK, self.height - row), min(BLOCK, self.width - column)
        return row, column, self._window(row, column, *size)

    def _tile_corners(self) -> list[tuple[int, int]]:
        """The first row and column of each square of the image that any block reaches into."""
        corners = set()
        for east, north in self.blocks:
            row, column = self.south + self.height - (north + 1) * BLOCK, east * BLOCK - self.west
            corners |= {
                ((row + down) // BLOCK * BLOCK, (column + right) // BLOCK * BLOCK)
                for down in (0, BLOCK - 1)
                for right in (0, BLOCK - 1)
            }
        return sorted(c for c in corners if 0 <= c[0] < self.height and 0 <= c[1] < self.width)
