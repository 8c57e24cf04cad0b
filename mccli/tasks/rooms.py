"""Labels the points of a room, or of a whole floor, tile by tile."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import Points, bounds, rotation, spread_rows, to_z_up
from mccli.progress import track
from mccli.tasks import objects
from mccli.tasks.frames import ROOM_SPACING, crop_around, on_floor, room_item
from mccli.tasks.lifting import BLOCK, best_labels
from mccli.tasks.model import Model
from mccli.units import UNITS

TILE_POINTS = 300_000
MARGIN = 4.0  # metres around a tile; farther points hardly move a label
HEADINGS = np.radians([0, 135, 270, 45])
MOST_POINTS_FOR_VOTES = 150_000
UP_PRIORS = {"z": 0.0, "y": -1.0, "-y": -2.0, "x": -4.0, "-x": -4.0, "-z": -4.0}  # in logits
SMALLEST_ROOM, LARGEST_ROOM, TALLEST_ROOM = 0.5, 60.0, 8.0  # metres
UP_CROPS = 3
LEAST_TILT = np.radians(4)


def extents(points: Points) -> Points:
    """The sides of the box around all but stray points."""
    low, high = np.quantile(spread_rows(points, 50_000), [0.005, 0.995], axis=0)
    return np.asarray(high - low)


def guess_units(points: Points) -> str:
    sides = extents(points)
    size = np.hypot.reduce(sides)
    return "m" if size < 130 or sides.min() < 40 else "cm" if size < 1200 else "mm"


@dataclass(frozen=True)
class RoomLogits:
    points: Floats  # in metres, standing on the floor
    logits: Floats  # [points, labels]
    nearest: NDArray[np.int32]  # for each input point, its row in these
    up: str
    units: str

    @cached_property
    def sides(self) -> Points:
        """In metres, height last."""
        return extents(self.points)


def predict(
    model: Model,
    xyz: Points,
    colors: Points | None,
    *,
    up: str = "auto",
    units: str = "auto",
    seed: int = 0,
    tile_points: int = TILE_POINTS,
) -> RoomLogits:
    units = guess_units(xyz) if units == "auto" else units
    if units not in UNITS:
        raise ValueError(f"the units are auto, {', '.join(UNITS)}, not '{units}'")
    middle = np.median(spread_rows(xyz, 50_000), axis=0)
    metres = np.empty(xyz.shape, np.float32)
    for start in range(0, len(xyz), BLOCK):
        block = slice(start, start + BLOCK)
        metres[block] = np.clip((xyz[block] - middle) * UNITS[units], -1e9, 1e9)
    objects.check_shape(metres)
    rows = np.flatnonzero(ext.poisson_disk(metres, ROOM_SPACING, seed=seed))
    rows = rows[ext.spatial_order(metres[rows])]
    points = metres[rows]
    nearest = ext.KdTree(points).nearest(metres)[0][:, 0]
    is_blank = colors is None or (colors == colors[0]).all()
    colors = None if colors is None or is_blank else colors[rows]

    finds_pose = up == "auto" and model.finds_pose
    if up == "auto":
        up = _find_up(model, points, colors, seed) if finds_pose else model.description.up
    turn = to_z_up(up)
    points = on_floor(points @ (_levelling(points @ turn.T) @ turn if finds_pose else turn).T)

    votes = (
        HEADINGS
        if model.description.any_pose and len(points) <= MOST_POINTS_FOR_VOTES
        else HEADINGS[:1]
    )
    work = [(tile, heading) for tile in _tiles(points, tile_points) for heading in votes]
    logits = np.zeros((len(points), len(model.description.labels)), np.float32)
    for (context, own), heading in track(work, "Segmenting"):
        turned = points[context] @ rotation((0, 0, 1), heading).T.astype(np.float32)
        item = replace(room_item(turned, None if colors is None else colors[context]), queries=own)
        predicted = objects.run(model, [item], seed).points
        assert predicted is not None
        logits[context[own]] += predicted.cpu().numpy() / len(votes)
    return RoomLogits(points, logits, nearest, up, units)


def familiarity(logits: Floats) -> float:
    return float(best_labels(spread_rows(logits, 20_000), 1)[1].mean())


def is_unfamiliar(model: Model, answer: RoomLogits) -> bool:
    """Whether the network is unusually unsure, or the bundled one is given no room's size."""
    sides = answer.sides
    is_room_sized = (
        SMALLEST_ROOM < np.hypot.reduce(sides) < LARGEST_ROOM and sides[2] < TALLEST_ROOM
    )
    return model.finds_unfamiliar(familiarity(answer.logits)) or (
        model.name == "rooms" and not is_room_sized
    )


def _tiles(points: Floats, most: int) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """Each tile's rows with their margin, and which of those are its own.

    Poisson sampling hangs on positions alone, so a tile has the levels that the whole would have.
    """
    pending = [(np.arange(len(points)), np.ones(len(points), np.bool_))]
    while pending:
        context, own = pending.pop()
        low, high = bounds(points[context[own], :2])
        axis = int(np.argmax(high - low))
        if own.sum() <= most or high[axis] - low[axis] < MARGIN:
            yield context, np.flatnonzero(own)
            continue
        along = points[context, axis]
        cut = max(np.median(along[own]), np.nextafter(low[axis], np.inf))
        for half, near in (
            (along < cut, along < cut + MARGIN),
            (along >= cut, along >= cut - MARGIN),
        ):
            pending.append((context[near], (own & half)[near]))


def _find_up(model: Model, points: Floats, colors: Points | None, seed: int) -> str:
    """Try the axes, likeliest first, until one looks clearly upright."""
    rng = np.random.default_rng(seed)
    rows = np.flatnonzero(np.abs(points).max(axis=1) < LARGEST_ROOM / 6)
    rows = rows if len(rows) > len(points) / 10 else np.arange(len(points))
    centres = rng.integers(len(rows), size=UP_CROPS)
    size = model.description.points // 2  # training shows crops of this size both ways up
    scores: dict[str, float] = {}
    for axis, prior in UP_PRIORS.items():
        if scores and max(scores.values()) > prior + 4:
            break
        turned = points[rows] @ to_z_up(axis).T
        room = on_floor(turned @ _levelling(turned).T)
        crops = [crop_around(room, centre, size) for centre in centres]
        items = [room_item(room[c], None if colors is None else colors[rows[c]]) for c in crops]
        upright = objects.run(model, items, seed).upright
        assert upright is not None
        scores[axis] = float(upright.mean()) + prior
    return max(scores, key=lambda axis: scores[axis])


def _levelling(points: Points) -> NDArray[np.float64]:
    """The small turn that makes floors level and walls plumb, as a hand-held camera needs."""
    sample = spread_rows(points, 6000).astype(np.float32)
    normals = ext.fit_planes(sample, ext.KdTree(sample).nearest(sample[::3], 16)[0])
    up = np.array([0.0, 0, 1])
    for limit in np.radians([35, 25, 15, 10, 6, 6]):
        along = np.abs(normals @ up)
        level, plumb = normals[along > np.cos(limit)], normals[along < np.sin(limit)]
        # The last term holds the estimate still where only one wall constrains it.
        scatter = plumb.T @ plumb - level.T @ level - 0.01 * len(normals) * np.outer(up, up)
        up = np.linalg.eigh(scatter)[1][:, 0]
    up *= np.sign(up[2]) or 1
    tilt = np.arccos(min(up[2], 1))
    is_sure = len(level) > 0.05 * len(normals) and len(level) + len(plumb) > 0.4 * len(normals)
    return (
        rotation(np.cross(up, (0, 0, 1)), tilt)
        if is_sure and LEAST_TILT < tilt < 0.7
        else np.eye(3)
    )
