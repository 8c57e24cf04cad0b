"""What lies around a crop: the skyline of a survey, and the edges of the tile that it came in."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mccli.datasets.dataset import Example
from mccli.geometry import Points
from mccli.synthetic.draws import log_uniform
from mccli.transforms.relief import along

SKYLINE_CELL, LEAST_RELIEF = 3.0, 2.0  # metres
TILE_SIDES = (10, 400)


def skyline(example: Example) -> Example:
    """The lowest point of each cell, and above it the highest, where that is much higher."""
    x, y, z = example.points.T
    cells = (np.floor(x / SKYLINE_CELL).astype(np.int64) << 32) + np.floor(y / SKYLINE_CELL).astype(
        np.int64
    )
    order = np.lexsort((z, cells))
    starts = np.flatnonzero(np.diff(cells[order], prepend=cells.min() - 1))
    lows, tops = order[starts], order[np.append(starts[1:], len(order)) - 1]
    is_tall = z[tops] - z[lows] > LEAST_RELIEF
    above = np.column_stack([example.points[lows[is_tall], :2], z[tops[is_tall]]])
    return example.rows(lows).joined(replace(example.rows(tops[is_tall]), points=above))


def with_pits(skyline: Points, strays: float, rng: Generator) -> Points:
    """As in a survey with so many strays a square metre. A third are low, and not in a clump."""
    pits = skyline[rng.random(len(skyline)) < strays / 3 * SKYLINE_CELL**2]
    pits[:, 2] -= np.exp(rng.uniform(np.log(1.5), np.log(40), len(pits)))
    return np.concatenate([skyline, pits])


def in_tile(example: Example, place: Points, fewest: int, rng: Generator) -> Example:
    """Cut to a rectangle that holds `place`, and some ground: a roof alone is a field."""
    heading, offsets = rng.uniform(0, np.pi), example.points - place
    u, v = along(offsets, heading), along(offsets, heading + np.pi / 2)
    side = log_uniform(*TILE_SIDES, rng)
    while side < TILE_SIDES[1]:
        halves = side / 2 * rng.uniform(0.6, 1.4, 2)
        middle = halves * rng.uniform(-0.9, 0.9, 2)
        inside = (np.abs(u - middle[0]) < halves[0]) & (np.abs(v - middle[1]) < halves[1])
        tile = example.rows(np.flatnonzero(inside))
        if len(tile.points) >= fewest and (tile.heights is None or (tile.heights == 0).sum() > 30):
            return tile
        side *= 1.4
    return example
