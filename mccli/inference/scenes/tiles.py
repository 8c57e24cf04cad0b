"""Cuts a binned scene into tiles that fit in memory, and loads each with what lies around it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.ext.surface import Floats
from mccli.inference.scenes.bins import (
    BIN,
    REGION,
    BinnedPoints,
    Box,
    Key,
    Records,
    joined,
    merged_columns,
)
from mccli.io.spool import Spool
from mccli.model.scene import Scene
from mccli.preprocess.features import Site, feature_reach
from mccli.preprocess.thinning import Thinner

PACKING = 0.7  # the points of a Poisson-disk sample on a surface, for each square of its radius
# A tile's load is the points of all the network's levels. A thinned one takes far less memory.
THINNED_LOAD, LOAD_A_TILE_POINT = 0.25, 2.5
BATCH_ROWS = 2_000_000  # of a very dense bin, thinned at a time
BINS_AT_ONCE, BINS_A_ROUND = 2, 16  # these bound the memory for batches, and for their links
LINK = np.dtype([("row", "i4"), ("point", "i4")])


@dataclass(frozen=True)
class Surroundings:
    """The other files of a survey."""

    near: Sequence[BinnedPoints] = ()  # those within the margin
    far: Spool[Key] | None = None  # only the columns of those that features reach, by region


@dataclass(frozen=True)
class Tile:
    region: Key
    box: Box  # the columns that it labels
    distant: Floats  # the lowest and highest point of the columns beyond its margin


@dataclass(frozen=True)
class LoadedTile:
    site: Site  # the thinned points of the tile and its margin, and then the distant ones
    is_wanted: NDArray[np.bool_]  # for each thinned point, whether it stands for any own row
    is_foreign: NDArray[np.bool_]  # whether it is from another file
    links: Spool[int]  # by chunk: the tile's own rows, each with its nearest thinned point


def plan_tiles(
    scene: Scene, radii: Sequence[float], own: BinnedPoints, others: Surroundings
) -> Iterator[Tile]:
    grid, spools = own.grid, [binned.columns for binned in (own, *others.near)]
    spools += [others.far] if others.far else []
    margin = grid.columns_in(scene.margin)
    reach = margin + grid.columns_in(feature_reach(scene))
    for region in sorted(own.columns):
        places = merged_columns(own.columns.parts(region))["place"]
        around, parts = Box.around(places).grown(reach), []
        for east, north in around.squares(REGION):
            key = region[0] + east, region[1] + north
            part = merged_columns(p for spool in spools for p in spool.parts(key))
            part["place"] += np.array([east, north], np.int32) * REGION
            part["lowest"] += grid.shift((east, north))
            parts.append(part[around.holds(part["place"])])
        columns = np.concatenate(parts)
        loads = _loads(columns, grid.column, scene.spacing, radii)
        most = LOAD_A_TILE_POINT * scene.tile_points
        for box in _boxes(places, columns["place"], loads, most, margin):
            is_inside = box.grown(margin).holds(columns["place"])
            distant = columns[box.grown(reach).holds(columns["place"]) & ~is_inside]
            tops = np.column_stack([distant["lowest"][:, :2], distant["top"]])
            yield Tile(region, box, np.concatenate([distant["lowest"], tops]))


def _loads(columns: Records, side: float, spacing: float, radii: Sequence[float]) -> Floats:
    """Each column is taken to hold a floor, and a wall as high as its points go.

    The fuller those get, the fewer of its further points are kept.
    """
    area = side * (side + columns["top"] - columns["lowest"][:, 2])
    capacities = (PACKING * area / radius**2 for radius in (spacing, *radii))
    thinned, *levels = (-most * np.expm1(-columns["count"] / most) for most in capacities)
    return np.asarray(THINNED_LOAD * thinned + sum(levels))


def _cheapest_grid(box: Box, around: Box, overload: float, margin: int) -> NDArray[np.intp]:
    """How many tiles along x and y would fit an even load, with the least in their margins."""
    sides = box.high - box.low
    # Tiles narrower than their margin would be nearly all margin.
    counts = [np.arange(1, max(1, (side - 1) // max(margin, 1)) + 1) for side in sides]
    shares = [
        (1 + 2 * margin * (count - 1) / whole) / count
        for count, whole in zip(counts, around.high - around.low, strict=True)
    ]
    loads = overload * np.outer(*shares)
    costs = np.where(loads <= max(1, loads.min()), loads * np.outer(*counts), np.inf)
    return np.array(np.unravel_index(costs.argmin(), costs.shape)) + 1


def _boxes(
    own: NDArray[np.int32], places: NDArray[np.int32], loads: Floats, most: float, margin: int
) -> Iterator[Box]:
    """Boxes that share out the columns `own`, each with at most this load within its margin."""
    box = Box.around(own)
    is_near = box.grown(margin).holds(places)
    places, loads = places[is_near], loads[is_near]
    counts = _cheapest_grid(box, Box.around(places), float(loads.sum()) / most, margin)
    if counts.max() == 1:
        yield box
        return
    axis = int(counts.argmax())
    low, high, pieces = box.low[axis], box.high[axis], counts[axis]
    along = np.bincount(places[:, axis] - low + margin, loads).cumsum()
    cut = low - margin + np.searchsorted(along, along[-1] * (pieces // 2) / pieces)
    is_before = own[:, axis] < np.clip(cut, low + margin, high - margin)
    for half in (is_before, ~is_before):
        yield from _boxes(own[half], places, loads, most, margin)


def _batches(key: Key, own: BinnedPoints, near: Sequence[BinnedPoints]) -> Iterator[Records]:
    """A bin's points. Those of other files have the chunk -1."""
    parts: list[Records] = []
    for binned in (own, *near):
        for part in binned.points.parts(key):
            parts.append(part if binned is own else part.copy())
            if binned is not own:
                parts[-1]["chunk"] = -1
            while sum(map(len, parts)) > BATCH_ROWS:
                full, rest = np.split(joined(parts), [BATCH_ROWS])
                yield full
                parts = [rest]
    if parts:
        yield joined(parts)


@dataclass(frozen=True)
class _ThinnedBin:
    kept: Records
    is_wanted: NDArray[np.bool_]
    links: Spool[int]  # to the bin's own kept points


def _thin_bin(
    scene: Scene, tile: Tile, own: BinnedPoints, others: Surroundings, seed: int, x: int, y: int
) -> _ThinnedBin:
    """Each bin is thinned by itself, so that every tile keeps the same points of it."""
    grid, links = own.grid, Spool[int](LINK)
    window = tile.box.grown(grid.columns_in(scene.margin))
    key = tile.region[0] * (REGION // BIN) + x, tile.region[1] * (REGION // BIN) + y
    steps = x * BIN // REGION, y * BIN // REGION
    thinner, is_wanted = Thinner(scene.spacing, seed), np.empty(0, np.bool_)
    kept: list[Records] = [np.empty(0, own.dtype)]
    for batch in _batches(key, own, others.near):
        places = grid.places(batch["xyz"]) + np.array(steps, np.int32) * REGION
        if not (is_inside := window.holds(places)).all():
            batch, places = batch.compress(is_inside), places[is_inside]
        rows, nearest = thinner.add(batch["xyz"])
        kept.append(batch.take(rows))
        kept[-1]["xyz"] += grid.shift(steps)
        is_own = tile.box.holds(places) & (batch["chunk"] >= 0)
        is_wanted = np.concatenate([is_wanted, np.zeros(len(rows), np.bool_)])
        is_wanted[nearest[is_own]] = True
        _link(links, batch["chunk"][is_own], batch["row"][is_own], nearest[is_own])
    return _ThinnedBin(joined(kept), is_wanted, links)


def load_tile(
    scene: Scene, tile: Tile, own: BinnedPoints, others: Surroundings, seed: int
) -> LoadedTile:
    squares = list(tile.box.grown(own.grid.columns_in(scene.margin)).squares(BIN))
    thin = partial(_thin_bin, scene, tile, own, others, seed)
    kept: list[Records] = []
    wanted: list[NDArray[np.bool_]] = []
    links, count = Spool[int](LINK), 0
    for start in range(0, len(squares), BINS_A_ROUND):
        jobs = [partial(thin, *square) for square in squares[start : start + BINS_A_ROUND]]
        for thinned in ext.side_by_side(jobs, BINS_AT_ONCE):
            for chunk in thinned.links:
                for pairs in map(np.copy, thinned.links.parts(chunk)):
                    pairs["point"] += count
                    links.add(chunk, pairs)
            kept.append(thinned.kept)
            wanted.append(thinned.is_wanted)
            count += len(thinned.kept)
    records = joined(kept)
    del kept
    site = _site(scene, records, tile.distant)
    return LoadedTile(site, np.concatenate(wanted), records["chunk"] < 0, links)


def _link(
    links: Spool[int], chunks: NDArray[Any], rows: NDArray[Any], points: NDArray[Any]
) -> None:
    """The chunks are in order."""
    pairs = np.empty(len(rows), LINK)
    pairs["row"], pairs["point"] = rows, points
    starts = np.flatnonzero(np.diff(chunks, prepend=-1))
    for chunk, run in zip(chunks[starts].tolist(), np.split(pairs, starts)[1:], strict=True):
        links.add(chunk, run)


def _site(scene: Scene, records: Records, distant: Floats) -> Site:
    names = records.dtype.names or ()
    colors = records["colors"] / np.float32(255) if "colors" in names else None
    returns = np.ascontiguousarray(records["returns"]) if "returns" in names else None
    return Site(scene, np.concatenate([records["xyz"], distant]), colors, returns)
