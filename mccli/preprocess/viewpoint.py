"""Tells from a cloud's shape whether its scanner stood at the origin."""

import numpy as np

from mccli import ext
from mccli.geometry import Points, rotation, spread_rows, turn_to_z, unit_vector

DEPTHS = (0.4, 10.0)  # the range of a depth camera, in metres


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
    return _could_be_seen(*_rays(xyz))


def _could_be_seen(rays: Points, ranges: Points) -> bool:
    """A scanner sees one surface along each ray: ever more thinly with range, or through a lens."""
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
    return len(rays) > 0 and _is_depth_frame(rays, ranges) and _could_be_seen(rays, ranges)


def _is_depth_frame(rays: Points, ranges: Points) -> bool:
    far = np.quantile(ranges, 0.9) if len(rays) else 0
    is_near = any(DEPTHS[0] < far * metres < DEPTHS[1] for metres in (1, 0.001))
    return is_near and _fits_a_lens(rays) and _fills_a_frame(rays)


def looks_scanned_from_origin(xyz: Points) -> bool:
    rays, ranges = _rays(xyz)
    return _could_be_seen(rays, ranges) and (
        _thins_out(rays, ranges) or _is_depth_frame(rays, ranges)
    )
