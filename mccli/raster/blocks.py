"""Square blocks of cells on a fixed lattice, so that no result depends on how a survey is tiled.

A block's arrays are indexed [y, x], from the south-west.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mccli.errors import CloudError
from mccli.geometry import Points

BLOCK = 512  # cells along a side
STEPS = 128  # places along a cell's side, so that a place in a block fits 16 bits
POINT = np.dtype([("x", "u2"), ("y", "u2"), ("z", "f4"), ("kind", "u1")])
_FARTHEST_CELL = 2**39

Key: TypeAlias = tuple[int, int]  # of a block: how many lie west of it, and south
Records: TypeAlias = NDArray[np.void]  # of POINT


def into_blocks(
    xyz: Points, kinds: NDArray[np.uint8], cell: tuple[float, float]
) -> Iterator[tuple[Key, Records, NDArray[np.intp]]]:
    """Each block's points, and their rows."""
    if not len(xyz):
        return
    records, blocks = np.empty(len(xyz), POINT), []
    records["z"], records["kind"] = xyz[:, 2], kinds
    for axis, name in enumerate("xy"):
        at = xyz[:, axis] / cell[axis]
        if np.abs(at).max() > _FARTHEST_CELL:
            raise CloudError(f"its {name} reaches too far for cells of {cell[axis]:g}")
        cells = np.floor(at + 1e-6).astype(np.int64)  # 0.3 / 0.1 is just under 3
        within = np.minimum(np.rint((at - cells) * STEPS), STEPS - 1).astype(np.uint16)
        records[name] = (cells & (BLOCK - 1)).astype(np.uint16) * STEPS + within
        blocks.append(cells // BLOCK)
    east, north = (along - along.min() for along in blocks)
    keys = east * (north.max() + 1) + north
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        yield (int(blocks[0][rows[0]]), int(blocks[1][rows[0]])), records.take(rows), rows


def cells_of(records: Records) -> NDArray[np.intp]:
    """Each point's place in its block's flattened array."""
    return np.asarray((records["y"] // STEPS).astype(np.intp) * BLOCK + records["x"] // STEPS)


def ring(key: Key, distance: int) -> list[Key]:
    """The blocks this many away, along x or y."""
    span = range(-distance, distance + 1)
    steps = {step for n in span for end in (-distance, distance) for step in ((n, end), (end, n))}
    return [(key[0] + east, key[1] + north) for east, north in sorted(steps)]


def window(
    read: Callable[[Key], NDArray[Any]], west: int, south: int, width: int, height: int
) -> NDArray[np.float32]:
    """Any rectangle of cells, pieced together from blocks. A missing block is empty, and NaN."""
    values = np.full((height, width), np.nan, np.float32)
    columns = range(west // BLOCK, (west + width - 1) // BLOCK + 1)
    for key in product(columns, range(south // BLOCK, (south + height - 1) // BLOCK + 1)):
        if (block := read(key)).size:
            x, y = key[0] * BLOCK - west, key[1] * BLOCK - south
            part = block.reshape(BLOCK, BLOCK)[max(-y, 0) : height - y, max(-x, 0) : width - x]
            values[max(y, 0) : y + BLOCK, max(x, 0) : x + BLOCK] = part
    return values
