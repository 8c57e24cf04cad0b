"""Tells from a cloud's shape where its scanner stood: at the origin, or inside it."""

import numpy as np

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import Points, rotation, spread_rows, turn_to_z, unit_vector
from mccli.tasks.axes import square_axes
from mccli.tasks.scenes.scale import room_heights

SAMPLE = 8000
LEAST_SQUARE = 0.5  # the share of a room's surface that faces along its axes
STOREY, DEPTHS = (2.15, 6.0), (0.4, 10.0)  # metres


def _thins_out(rays: Points, ranges: Points) -> bool:
    if np.quantile(ranges, 0.95) <= 2.5 * np.quantile(ranges, 0.05):
        return False
    sample = rays * ranges[:, None]
    spacings = ext.KdTree(sample).nearest(sample[::8], 8)[1][:, -1]
    if not (spacings > 0).any() or np.ptp(spacings) == 0:
        return False
    logs = np.log(spacings + 1e-3 * spacings.mean()), np.log(ranges[::8])
    return bool(np.corrcoef(*logs)[0, 1] > 0.75)


def _fits_a_lens(rays: Points) -> bool:
    """A camera's rays spread both ways about its axis, by some tens of degrees."""
    along, down, across = np.sqrt(np.linalg.eigvalsh(rays.T @ rays / len(rays)).clip(0))[[2, 0, 1]]
    return bool(down > 0.13 and across < 0.45 and down > 0.45 * across and along > 0.85)


def _fills_a_frame(rays: Points) -> bool:
    """A room fills a camera's picture to its corners, and an object does not."""
    axis = unit_vector(rays.mean(axis=0), "the view")
    picture = rays @ turn_to_z(axis)[:2].T / (rays @ axis).clip(0.1)[:, None]
    fills = []
    for roll in np.radians(range(0, 90, 6)):
        turned = picture @ rotation((0, 0, 1), roll)[:2, :2]
        box = np.quantile(turned, [0.005, 0.995], axis=0).T
        fills.append(np.mean(np.histogram2d(turned[:, 0], turned[:, 1], 10, box)[0] > 0))
    return bool(max(fills) > 0.93)


def _rays(xyz: Points) -> tuple[Points, Points]:
    """From the origin to a sample of the points, and their lengths."""
    sample = spread_rows(xyz, 20_000)
    ranges = np.linalg.norm(sample, axis=1)
    return sample[ranges > 0] / ranges[ranges > 0, None], ranges[ranges > 0]


def could_be_seen_from_origin(xyz: Points) -> bool:
    """A scanner sees one surface along each ray: ever more thinly with range, or through a lens."""
    rays, ranges = _rays(xyz)
    if len(rays) < 500:
        return False
    near, far = np.quantile(ranges, [0.05, 0.95])
    if not 1.3 * near < far < 1e6 or not (_fits_a_lens(rays) or _thins_out(rays, ranges)):
        return False
    beside = ext.KdTree(rays).nearest(rays[::8], 3)[0][:, -1]
    return bool(np.mean(np.abs(ranges[beside] / ranges[::8] - 1) < 0.1) > 0.75)


def looks_like_depth_frame(xyz: Points) -> bool:
    """Whether it fills the view of a camera at the origin, within a depth camera's few metres."""
    rays, ranges = _rays(xyz)
    far = np.quantile(ranges, 0.9) if len(rays) else 0
    is_near = any(DEPTHS[0] < far * metres < DEPTHS[1] for metres in (1, 0.001))
    return (
        is_near and _fits_a_lens(rays) and could_be_seen_from_origin(xyz) and _fills_a_frame(rays)
    )


def looks_scanned_from_origin(xyz: Points) -> bool:
    return could_be_seen_from_origin(xyz) and (
        _thins_out(*_rays(xyz)) or looks_like_depth_frame(xyz)
    )


def _is_room(points: Floats, normals: Floats, unit: float) -> bool:
    """Of an even sample, square to its axes and with z up."""
    low, high = np.quantile(points, [0.003, 0.997], axis=0)
    height, table = room_heights(points, normals, low[2], high[2], needs_ceiling=True)
    if height is None:
        return False
    narrow, long = np.sort((high - low)[:2]) / height
    is_within = (np.minimum(points - low, high - points) > 0.08 * height).all(axis=1)
    is_furnished = np.mean(is_within & (np.abs(normals[:, 2]) > 0.9)) > 0.01
    is_corridor = narrow < 1.5 and long > 2 and is_within.mean() > 0.01
    has_recesses = long > 1.1 and np.mean(is_within & (np.abs(normals[:, :2]).max(1) > 0.94)) > 0.05
    if any(STOREY[0] < height * unit * metres < STOREY[1] for metres in (1, 0.001)):
        return bool(narrow > 0.4 and (is_furnished or is_corridor or has_recesses))
    walls = [
        np.abs(points[:, axis] - end[axis]) < 0.15 * height
        for axis in (0, 1)
        for end in (low, high)
    ]
    is_tall = all(np.ptp(points[wall, 2]) > 0.9 * height for wall in walls)
    return bool(table and is_furnished and is_tall and narrow > 0.8 and is_within.mean() < 0.3)


def looks_indoors(points: Floats, normals: Floats, unit: float) -> bool:
    """Whether it has a floor, walls and a ceiling, and a room's height or else a room's tables.

    `unit` is the length of these points' unit, in the file's.
    """
    if len(points) < 2000:
        return False
    rows = np.random.default_rng(0).integers(len(points), size=4 * SAMPLE)
    axes = square_axes(normals[rows[:2000]])
    if np.mean(np.abs(normals[rows] @ axes.T).max(axis=1) > 0.94) < LEAST_SQUARE:
        return False
    rows = np.unique(rows)
    rows = rows[ext.poisson_count(points[rows], min(len(rows), SAMPLE))[0]]
    for up in np.array([(0, 0, 1), (0, 1, 0), (0, -1, 0)]):
        turn = axes[np.argsort(np.abs(axes @ up))]
        turn = (turn * np.sign(turn[2] @ up)).astype(np.float32)
        if _is_room(points[rows] @ turn.T, normals[rows] @ turn.T, unit):
            return True
    return False
