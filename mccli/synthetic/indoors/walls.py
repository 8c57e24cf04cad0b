"""Walls with their doors and windows, and what hangs on them."""

import numpy as np
from numpy.random import Generator

from mccli.geometry import Points
from mccli.synthetic.indoors.plan import Rectangle
from mccli.synthetic.solids import Pieces, box, placed, rod


def _panel(start: float, end: float, low: float, high: float, half: float, y: float = 0) -> Points:
    """In a wall's own frame, in which it runs along x."""
    return box((start + end) / 2, y, low, high, (end - start) / 2, half)


def _door(start: float, end: float, top: float, half: float, rng: Generator) -> Pieces:
    kind = rng.random()
    if kind < 0.8:
        jambs = [_panel(x - 0.04, x + 0.04, 0, top, half + 0.015) for x in (start, end)]
        yield (
            "door",
            np.concatenate([*jambs, _panel(start, end, top - 0.04, top + 0.04, half + 0.015)]),
        )
    if kind < 0.35:
        yield "door", _panel(start, end, 0, top, 0.02, rng.uniform(-1, 1) * (half - 0.02))
    elif kind < 0.65 and end - start < 1.3:
        leaf = [("door", _panel(0, end - start, 0, top, 0.02))]
        yield from placed(leaf, (start, 0, 0), rng.choice((-1, 1)) * rng.uniform(0.9, 2))


def _window(
    start: float, end: float, low: float, high: float, half: float, rng: Generator
) -> Pieces:
    """Glass returns nothing, so only the frame and any blind are there."""
    y = -rng.uniform(0, 1) * half
    posts = np.linspace(start, end, 2 + int((end - start) / rng.uniform(0.7, 1.6)))
    rails = np.linspace(low, high, rng.integers(2, 4))
    frame = [_panel(x - 0.035, x + 0.035, low, high, 0.04, y) for x in posts]
    frame += [_panel(start, end, z - 0.035, z + 0.035, 0.04, y) for z in rails]
    if rng.random() < 0.4:
        frame.append(_panel(start, end, rng.choice([low, rng.uniform(low, high)]), high, 0.01, y))
    yield "window", np.concatenate(frame)


def _fittings(start: float, end: float, height: float, half: float, rng: Generator) -> Pieces:
    kind, y = rng.random(), rng.choice((-1, 1)) * half
    x = rng.uniform(start, end)
    width = min(rng.uniform(0.25, 1), x - start, end - x)
    if kind < 0.1 and width > 0.2:
        low = rng.uniform(0.9, 1.4)
        yield "picture", _panel(x - width, x + width, low, low + rng.uniform(0.4, 1), 0.03, y)
    elif kind < 0.25 and width > 0.1:
        low = rng.uniform(0.1, height - 0.6)
        yield "other", _panel(x - width, x + width, low, low + 0.5, rng.uniform(0.08, 0.3), y)
    elif kind < 0.35:
        yield "other", rod(x, y + np.sign(y) * 0.1, 0, height, rng.uniform(0.02, 0.08))
    elif kind < 0.5:
        yield "wall", _panel(x - 0.2, x + 0.2, 0, height, half + rng.uniform(0.05, 0.4))


def _along_x(length: float, height: float, is_outer: bool, rng: Generator) -> Pieces:
    half = rng.uniform(0.08, 0.25) if is_outer else rng.uniform(0.04, 0.13)
    is_glazed, windows = rng.random() < 0.15, rng.choice([0, 0.5, 0.9]) * is_outer
    sill = rng.uniform(0.05, 0.5) if is_glazed else rng.uniform(0.6, 1.2)
    head = (
        height - rng.uniform(0.4, 0.9)
        if is_glazed
        else min(sill + rng.uniform(1, 2.4), height - 0.4)
    )
    solid, start = [], 0.0
    while start < length:
        end = min(start + (rng.uniform(0.1, 0.6) if is_glazed else rng.uniform(0.4, 3.5)), length)
        solid.append(_panel(start, end, 0, height, half))
        yield from _fittings(start, end, height, half, rng)
        is_door = rng.random() < (0.15 if is_outer or is_glazed else 0.5)
        is_gate = is_door and rng.random() < 0.15
        width = rng.uniform(0.75, 1.1) if is_door and not is_gate else rng.uniform(0.9, 3.5)
        start = end
        if end + width > length:
            continue
        if is_door:
            top = min(rng.uniform(2.1, 4) if is_gate else rng.uniform(1.95, 2.2), height - 0.1)
            solid.append(_panel(end, end + width, top, height, half))
            yield from _door(end, end + width, top, half, rng)
            start += width
        elif (is_glazed or rng.random() < windows) and head > sill + 0.4:
            solid += [
                _panel(end, end + width, 0, sill, half),
                _panel(end, end + width, head, height, half),
            ]
            yield from _window(end, end + width, sill, head, half, rng)
            start += width
    yield "wall", np.concatenate(solid)


def wall(ends: Points, height: float, is_outer: bool, rng: Generator) -> Pieces:
    """Standing on z = 0 between two points of the plan. A few outer walls lean."""
    along = ends[1] - ends[0]
    lean = rng.uniform(-0.2, 0.2) if is_outer and rng.random() < 0.05 else 0
    shear = np.array([[1, 0, 0], [0, 1, 0], [0, lean, 1]])
    pieces = _along_x(float(np.hypot(*along)), height, is_outer, rng)
    leaning = ((name, triangles @ shear) for name, triangles in pieces)
    return placed(leaning, (*ends[0], 0), np.arctan2(along[1], along[0]))


def outer_walls(area: Rectangle, height: float, rng: Generator) -> Pieces:
    """Some corners are cut off or rounded, and some sides are open, as a tile's are."""
    outline, corners = [], area.corners
    for number, corner in enumerate(corners):
        if rng.random() > 0.12:
            outline.append(corner)
            continue
        reach = rng.uniform(0.15, 0.45, 2)
        before, after = (corners[[number - 1, (number + 1) % 4]] - corner) * reach[:, None]
        angles = np.linspace(0, np.pi / 2, rng.choice([2, 8]))[:, None]
        outline += list(corner + before * (1 - np.sin(angles)) + after * (1 - np.cos(angles)))
    for ends in zip(outline, [*outline[1:], outline[0]], strict=True):
        if rng.random() > 0.06:
            yield from wall(np.array(ends), height, True, rng)
