"""Heights above the terrain that `rasterize` would make of a scene's ground, chunk by chunk."""

import numpy as np
from numpy.typing import NDArray

from mccli.errors import plural, warn
from mccli.ext.surface import Floats
from mccli.geometry import Points
from mccli.io.spool import Spool
from mccli.raster.blocks import POINT, Key, into_blocks
from mccli.raster.heights import CELL, heights_in_block
from mccli.raster.tin import BlockTin, cell_means

ROW = np.dtype([("chunk", "i4"), ("row", "i4")])
HEIGHT = np.dtype([("row", "i4"), ("height", "f4")])
BATCH_ROWS = 4_000_000  # each batch triangulates its block again


class Heights:
    """Add every chunk, call `finish`, and then read any. Points are in metres, with z up."""

    def __init__(self) -> None:
        self._ground, self._points = Spool[Key](POINT), Spool[Key](POINT)
        self._rows, self._heights = Spool[Key](ROW), Spool[int](HEIGHT)

    def add_ground(self, points: Points) -> None:
        """Ground that needs no heights itself, such as a neighbouring file's."""
        for key, records, _ in into_blocks(points, np.zeros(len(points), np.uint8), (CELL, CELL)):
            self._ground.add(key, records)

    def add(self, chunk: int, points: Points, is_ground: NDArray[np.bool_]) -> None:
        for key, records, rows in into_blocks(points, is_ground.view(np.uint8), (CELL, CELL)):
            self._ground.add(key, records.compress(records["kind"]))
            self._points.add(key, records)
            self._rows.add(key, np.rec.fromarrays([np.full(len(rows), chunk), rows], ROW))

    def finish(self) -> None:
        tin, missing = BlockTin.for_ground(CELL, 1), 0
        for key in self._ground:
            tin.add(key, cell_means(self._ground.parts(key)))
        for key in self._points:
            batch = []
            for part in zip(self._points.parts(key), self._rows.parts(key), strict=True):
                batch.append(part)
                if sum(len(rows) for _, rows in batch) > BATCH_ROWS:
                    missing += self._measure(tin, key, batch)
                    batch = []
            missing += self._measure(tin, key, batch) if batch else 0
        if missing:
            warn(f"no ground was found near {plural(missing, 'point')}, whose height is NaN")

    def chunk(self, number: int) -> Floats:
        found = self._heights.read(number)
        heights = np.empty(len(found), np.float32)
        heights[found["row"]] = found["height"]
        return heights

    def _measure(
        self, tin: BlockTin, key: Key, batch: list[tuple[NDArray[np.void], NDArray[np.void]]]
    ) -> int:
        """Returns how many have no height."""
        heights, start = heights_in_block(tin, key, np.concatenate([p for p, _ in batch])), 0
        for _, rows in batch:
            own, start = heights[start : start + len(rows)], start + len(rows)
            self._heights.add(int(rows["chunk"][0]), np.rec.fromarrays([rows["row"], own], HEIGHT))
        return int(np.isnan(heights).sum())
