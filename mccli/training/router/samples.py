"""Shows the router objects, scenes and shapeless clouds as they come in users' files."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mccli.datasets.dataset import Example
from mccli.geometry import UP_AXES, Points, bounds, core_of, random_rotation, rotation, to_z_up
from mccli.inference.router import Declared
from mccli.preprocess import viewpoint
from mccli.preprocess.scene_frame import crop_around
from mccli.synthetic.solids import box
from mccli.transforms import augment, relief, scanner, surroundings
from mccli.transforms.scanner import log_uniform

FEWEST_POINTS = 300
SUPPORTED_SHARE = 0.12  # of objects, which stand on a patch of floor


def _some_axis_up(z_share: float, rng: Generator) -> Points:
    axes = ("z",) if rng.random() < z_share else ("y", "y", "y", "-y", "-y", *UP_AXES)
    return to_z_up(axes[rng.integers(len(axes))]).T


def _with_strays(points: Points, rng: Generator) -> Points:
    low, high = bounds(points)
    count = int(len(points) * log_uniform(0.001, 0.05, rng)) * (rng.random() < 0.15)
    return np.concatenate([points, low + rng.uniform(-0.2, 1.2, (count, 3)) * (high - low)])


def an_object(example: Example, rng: Generator) -> tuple[Points, Declared]:
    """At any scale, unless its units are declared."""
    protocol = rng.choice(["uniform", "split", "gradient", "occlusion"], p=(0.7, 0.08, 0.08, 0.14))
    points = augment.under_protocol(example, protocol, rng, None).points
    if rng.random() < SUPPORTED_SHARE:
        points = points @ to_z_up("yz"[rng.integers(2)]).T
        points = np.concatenate([points, surroundings.support(points, rng, rng.random() < 0.2)])
        points = points @ to_z_up("yz"[rng.integers(2)])
    points = _with_strays(augment.maybe_noisy(points, 0.008, rng), rng)
    points = points * np.exp(rng.uniform(-0.2, 0.2, 3))
    if (kind := rng.random()) < 0.7:  # about whichever axis may be up
        points = points @ rotation(np.eye(3)[rng.integers(1, 3)], rng.uniform(0, 7) * (kind < 0.5))
    points = points @ (random_rotation(rng) if kind > 0.85 else _some_axis_up(0.5, rng).T)
    is_declared = rng.random() < 0.2
    size = log_uniform(0.03, 5, rng) if is_declared else log_uniform(0.005, 3000, rng)
    return points * (size / core_of(points)[1]), Declared(
        1.0 if is_declared else None, rng.random() < 0.02
    )


def an_object_in_rings(example: Example, rng: Generator) -> tuple[Points, Declared]:
    """One side of it, as a spinning or a handheld scanner sees it, mostly in metres."""
    points = augment.under_protocol(example, "occlusion", rng, None).points
    points = points @ augment.any_heading("yz"[rng.integers(2)], rng).T
    points = points * (log_uniform(0.15, 3, rng) / core_of(points)[1])
    if rng.random() < 0.75:
        gap = np.ptp(points[:, 2]) / log_uniform(4, 50, rng) + 1e-9
        rings = np.round(points[:, 2] / gap)
        is_hit = np.abs(points[:, 2] / gap - rings) < rng.uniform(0.15, 0.5)
        points[:, 2] = rings * gap
        points = points[is_hit] if is_hit.sum() > 60 else points
    points = augment.noisy(points, rng.uniform(0, 0.015) * core_of(points)[1], rng)
    scale = 1 if rng.random() < 0.6 else log_uniform(0.1, 1000, rng)
    return points @ _some_axis_up(0.7, rng) * scale, Declared()


def a_raw_room_scan(example: Example, rng: Generator) -> tuple[Points, Declared]:
    """With a point for each ray: from a depth camera at the origin, or a laser on a tripod."""
    low, high = bounds(example.points)
    offsets = example.points - example.origin
    is_laser = not viewpoint.could_be_seen_from_origin(offsets[:3000])
    if is_laser:
        offsets = example.points - (low + rng.uniform(0.25, 0.65, 3) * (high - low))
        offsets = offsets * (*np.exp(rng.uniform(0, 1.1, 2)), rng.uniform(0.9, 1.4))
    else:
        offsets = offsets * log_uniform(0.5, 1.4, rng)
    ranges = np.linalg.norm(offsets, axis=1) + 0.2
    chances = ranges ** -rng.uniform(1.7, 3)
    if is_laser:  # its lines meet overhead
        chances /= np.hypot(*offsets[:, :2].T) / ranges + 0.05
    points = offsets[rng.choice(len(offsets), 2500, p=chances / chances.sum())]
    if is_laser:
        through_doors = (
            np.sin(np.arctan2(*points[:, :2].T) * rng.integers(1, 5) + rng.uniform(0, 7)) > 0.9
        )
        points[through_doors, :2] *= rng.uniform(1, 4)
        mount = round(len(points) * rng.uniform(-0.15, 0.25))
        points[: max(mount, 0)] = rng.normal(
            (0, 0, -0.1), log_uniform(0.02, 0.2, rng), (max(mount, 0), 3)
        )
    points = augment.noisy(points, rng.uniform(0.004, 0.015), rng)
    turn = augment.distortion("z", 0.1, 3 if is_laser else 20, rng)
    points = points @ (_some_axis_up(0.8 if is_laser else 0.2, rng) @ turn).T
    return points * (1000 if rng.random() < 0.1 else 1), Declared()


def _cropped(example: Example, least: float, rng: Generator) -> Example:
    size = len(example.points)
    most = max(int(size * log_uniform(least, 1, rng)), 5 * FEWEST_POINTS)
    if rng.random() < 0.3 or most >= size:
        return example
    centre = int(rng.integers(size))
    if rng.random() < 0.5:
        return example.rows(crop_around(example.points, centre, most))
    sides = (example.points[:, :2] - example.points[centre, :2]) * np.exp(rng.uniform(-0.7, 0.7, 2))
    return example.rows(np.argpartition(np.abs(sides).max(axis=1), most)[:most])


def _seen_from_inside(points: Points, rng: Generator) -> Points:
    """As a laser in the room sees it: ever more thinly with range, and with glimpses beyond."""
    low, high = bounds(points)
    offsets = points - (low + rng.uniform(0.2, 0.7, 3) * (high - low))
    ranges = np.linalg.norm(offsets, axis=1) + 0.3
    chances = ranges ** -rng.uniform(1, 3)
    if rng.random() < 0.5:
        chances *= np.degrees(np.arcsin(offsets[:, 2] / ranges)) / rng.uniform(1, 4) % 1 < 0.3
    seen = offsets[rng.random(len(ranges)) * np.quantile(chances, 0.95) < chances]
    beyond = np.sin(
        np.arctan2(seen[:, 1], seen[:, 0]) * rng.integers(1, 5) + rng.uniform(0, 7)
    ) > rng.uniform(0.8, 1)
    seen[beyond & (np.abs(seen[:, 2]) < 1), :2] *= rng.uniform(1.3, 5)
    return seen if len(seen) > FEWEST_POINTS else points


def _bare_room(rng: Generator, count: int) -> Points:
    """Exact planes and boxes, as a building's model has them. Some lack a ceiling."""
    half_x, half_y, height = rng.uniform((1.4, 1.4, 2.2), (5, 4, 3.8))
    shell = box(0, 0, 0, height, half_x, half_y)
    pieces = [shell[:16] if rng.random() < 0.3 else shell]
    for _ in range(rng.integers(1, 8)):
        halves, top = rng.uniform(0.2, 0.9, 2), rng.choice([0.45, 0.75, 0.75, rng.uniform(0.5, 2)])
        x, y = rng.uniform(-1.3, 1.3, 2).clip(-1, 1) * ((half_x, half_y) - halves)
        pieces.append(box(x, y, rng.choice([0, top - 0.05]), top, halves[0], halves[1]))
    corners = np.concatenate(pieces).reshape(-1, 3)
    mesh = Example("room", "rooms", corners, faces=np.arange(len(corners)).reshape(-1, 3))
    return augment.maybe_noisy(augment.from_mesh(mesh, count, rng).points, 0.001, rng)


def _cut_off(points: Points, rng: Generator) -> Points:
    """By one or two upright planes. Such a piece has an object's outline, but a room's surfaces."""
    for heading in rng.uniform(0, 2 * np.pi, rng.integers(1, 3)):
        along = points[:, :2] @ (np.cos(heading), np.sin(heading))
        is_kept = along > np.quantile(along, rng.uniform(0.3, 0.65))
        points = points[is_kept] if is_kept.sum() > FEWEST_POINTS else points
    return points


def a_piece_of_a_room(example: Example, rng: Generator) -> Points:
    points = _bare_room(rng, 10_000) if rng.random() < 0.25 else example.points
    return _cut_off(points[:: max(1, len(points) // 16_000)], rng)


def a_room(example: Example, others: list[Example], rng: Generator) -> Points:
    """A part of one, or several beside and above each other."""
    if rng.random() < 0.25:
        points = _bare_room(rng, int(log_uniform(3000, 16_000, rng)))
    else:
        points = _cropped(example, 0.12, rng).points
    if rng.random() < 0.15:
        cells = np.argwhere(
            np.ones(rng.integers(1, (6, 4, 2) if rng.random() < 0.6 else (3, 3, 5)))
        )
        rooms = [others[rng.integers(len(others))].points for _ in cells]
        rooms = [room[:: max(1, len(room) * len(cells) // 8000)] for room in rooms]
        step = np.array([*rng.uniform(3, 9, 2), 3])
        rooms = [room - bounds(room)[0] for room in rooms]
        rooms = [room * np.append(step[:2] / (room[:, :2].max(axis=0) + 0.2), 1) for room in rooms]
        points = np.concatenate(
            [room + cell * step for room, cell in zip(rooms, cells, strict=True)]
        )
    points = points[:: max(1, len(points) // 16_000)]
    return _seen_from_inside(points, rng) if rng.random() < 0.25 else points


def a_building(example: Example, rng: Generator) -> Points:
    """A generated scan, whole or cut to a tile."""
    points = (_cropped(example, 0.15, rng) if rng.random() < 0.5 else example).points
    return points[:: max(1, len(points) // 4000)]


def with_a_view(points: Points, rng: Generator) -> Points:
    """Through an open gate, a laser reaches ground, walls and trees far beyond the building."""
    middle, radius = core_of(points)
    floor, heading = np.quantile(points[:, 2], 0.02), rng.uniform(0, 2 * np.pi)
    spread, farthest = log_uniform(0.1, 1.5, rng), log_uniform(2, 12, rng)
    shares = rng.dirichlet(np.ones(rng.integers(3, 14))) * log_uniform(0.02, 0.35, rng)
    pieces = [points]
    for count in (shares * len(points)).astype(int):
        angle, reach = rng.normal(heading, spread), radius * log_uniform(1, farthest, rng)
        width, height = radius * log_uniform(0.05, 0.5, rng), log_uniform(1.5, 15, rng)
        sides = [(width, width, 0.03), (width, 0.03, height), (height / 2, height / 2, height)]
        piece = rng.uniform((-1, -1, 0), 1, (count, 3)) * sides[rng.integers(3)]
        place = (*(middle[:2] + reach * np.array([np.cos(angle), np.sin(angle)])), floor)
        pieces.append(piece @ rotation((0, 0, 1), rng.uniform(0, np.pi)) + place)
    return np.concatenate(pieces)


def stored_room(points: Points, rng: Generator) -> tuple[Points, Declared]:
    """With any axis up, and in the usual units or in none."""
    turn = augment.distortion("z", 0.25, 15, rng) if rng.random() < 0.7 else np.eye(3)
    points = _with_strays(points, rng) @ (_some_axis_up(0.5, rng) @ turn).T
    if rng.random() < 0.2:
        return points, Declared(1.0, rng.random() < 0.05)
    units = [1, 0.3048, 0.01, 0.001, log_uniform(0.002, 30, rng)]
    return points / rng.choice(units, p=(0.52, 0.07, 0.09, 0.16, 0.16)), Declared()


def _spread_out(points: Points, rng: Generator) -> Points:
    """As a long corridor, or as a few tiles that lie far apart."""
    side = np.ptp(points[:, :2], axis=0).max()
    if rng.random() < 0.6:
        places = np.arange(int(log_uniform(3, 400, rng)))[:, None] * np.array([side, 0, 0])
        places[:, 1] = rng.normal(0, 0.2) * places[:, 0] ** 2 / places[-1, 0]
    else:
        places = rng.normal(0, side * log_uniform(1, 100, rng), (rng.integers(2, 5), 3)) * (
            1,
            1,
            0.005,
        )
    return np.asarray(points + places[rng.integers(len(places), size=len(points))])


def outdoors(example: Example, is_mounted: bool, rng: Generator) -> tuple[Points, Declared]:
    """In metres, and now and then in undeclared feet."""
    if example.returns is None and rng.random() < 0.25:
        rows = np.flatnonzero(scanner.in_fewer_rings(example, rng))
        example = (
            example.rows(rows) if len(rows) > FEWEST_POINTS and not any(example.origin) else example
        )
    example = _cropped(example, 0.02, rng)
    points: Points = (
        example.points
        @ (
            augment.distortion("z", 0.25, 2, rng)
            if rng.random() < 0.7
            else np.eye(3, dtype=np.float32)
        ).T
    )
    points = points[:: max(1, len(points) // 2500)]
    example = replace(example, points=points)
    if rng.random() < 0.3:
        points = relief.raised(
            example, relief.slope(points, 0.3, rng) + relief.hills(points, 0.2, rng)
        ).points
    if rng.random() < 0.1:
        points = _spread_out(points, rng)
    if is_mounted and rng.random() < 0.2:
        points = points @ rotation((*rng.normal(size=2), 0), rng.uniform(0, 0.9))
    is_declared = rng.random() < 0.3
    points = (
        points @ _some_axis_up(0.8, rng).T / (1 if is_declared or rng.random() < 0.95 else 0.3048)
    )
    # Scanners on cars number their returns too, though the training sweeps do not.
    has_returns = rng.random() < (0.15 if example.returns is None else 0.55)
    return points, Declared(1.0 if is_declared else None, has_returns)


def nothing(rng: Generator) -> tuple[Points, Declared]:
    points = surroundings.shapeless(rng) * log_uniform(0.01, 3000, rng)
    return points, Declared(1.0 if rng.random() < 0.2 else None)
