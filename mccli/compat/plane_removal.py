"""Tells an object from what a scan holds besides: a floor or a table top, a wall, and strays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import Points, diagonal, spread_rows, turn_to_z

NEIGHBOURS = 12
TRIALS = 96
THICKNESS = 0.009  # of a support, as a share of the diagonal
LEAST_SUPPORT = 0.12  # of the points
LEAST_NOISE = 0.006  # likewise
FEWEST_LEFT = 64
_AROUND = np.stack([np.cos(np.arange(12) * np.pi / 6), np.sin(np.arange(12) * np.pi / 6)])


@dataclass(frozen=True)
class Support:
    """A plane with the whole object on the side that `normal` points to."""

    normal: Points
    level: float
    thickness: float


def _plane_through(points: Floats) -> tuple[Points, Points]:
    """Its centre, and its axes as rows with the normal first."""
    centre = points.mean(axis=0)
    return centre, np.linalg.eigh((points - centre).T @ (points - centre))[1].T


def _grown(points: Floats, on: NDArray[np.bool_], tolerance: float) -> Support | None:
    """The support that these points of a plane suggest, if it is one."""
    for _ in range(2):
        centre, axes = _plane_through(points[on])
        heights = (points - centre) @ axes[0]
        noise = float(np.median(np.abs(heights[on])))
        thickness = min(max(4.5 * noise, 0.3 * tolerance), 2 * tolerance)
        on = np.abs(heights) < thickness
    sign = 1 if heights[~on].sum() > 0 else -1
    above = int(np.sum(sign * heights > thickness))
    if above < max(FEWEST_LEFT, 0.94 * (~on).sum()) or on.mean() < LEAST_SUPPORT:
        return None
    return Support(sign * axes[0], sign * float(centre @ axes[0]), thickness)


def held_by(supports: Sequence[Support], points: Floats) -> NDArray[np.bool_]:
    held = np.zeros(len(points), np.bool_)
    for support in supports:
        held |= points @ support.normal < support.level + support.thickness
    return held


def overhang(supports: Sequence[Support], points: Floats) -> float:
    """How far each reaches past the rest on most sides, as a share of its width: the least."""
    rest, shares = points[~held_by(supports, points)], []
    if len(rest) < FEWEST_LEFT:
        return -1.0
    for support in supports:
        around = turn_to_z(support.normal)[:2].T @ _AROUND
        own = np.quantile(points[held_by([support], points)] @ around, 0.985, axis=0)
        beyond = own - np.quantile(rest @ around, 0.985, axis=0)
        shares.append(np.quantile(beyond / (own + np.roll(own, 6) + 1e-30), 0.4))
    return float(min(shares))


def find_supports(points: Floats) -> list[Support]:
    """The wide planes that bound a cloud, the largest first. They may be the object's own."""
    seeds, tolerance = spread_rows(points, TRIALS), THICKNESS * diagonal(points)
    normals = ext.fit_planes(points, ext.KdTree(points).nearest(seeds, 2 * NEIGHBOURS)[0])
    heights = normals @ points.T - np.einsum("ij,ij->i", normals, seeds)[:, None]
    on = np.abs(heights) < tolerance
    beyond = np.minimum(*((side * heights > 3 * tolerance).mean(axis=1) for side in (1, -1)))
    on &= (beyond < 0.05)[:, None]
    found = []
    for _ in range(3):
        best = on[on.sum(axis=1).argmax()].copy()
        if best.mean() < 0.7 * LEAST_SUPPORT or best.sum() < NEIGHBOURS:
            break
        found.append(_grown(points, best, tolerance))
        on &= (on[:, best].sum(axis=1) < 0.3 * on.sum(axis=1))[:, None]
    return [support for support in found if support]


def find_strays(points: Floats) -> NDArray[np.bool_]:
    """Mask the points that lie off every surface, if there are enough of them to be noise.

    A sparsely seen face is as empty as noise is, but its points lie in their neighbours' plane.
    """
    if len(points) < FEWEST_LEFT:
        return np.zeros(len(points), np.bool_)
    rows, distances = ext.KdTree(points).nearest(points, NEIGHBOURS)
    reach = distances[:, 1:5].mean(axis=1) + 1e-30
    # Against the spacing of the neighbours themselves, which may differ across a scan.
    loneliness = reach / np.quantile(reach[rows[:, 1:]], 0.25, axis=1)
    normals = ext.fit_planes(points, np.ascontiguousarray(rows[:, 1:]))
    offsets = np.einsum("ikj,ij->ik", points[rows[:, 1:]] - points[:, None], normals)
    lift, usual = np.sqrt(np.mean(offsets**2, axis=1)), np.median(reach)
    is_off = (lift > usual) & (lift > 0.3 * reach)
    is_stray = is_off & ((loneliness > 1.9) | (reach > 2.6 * usual))
    is_noise = np.mean(is_stray & (lift > 1.6 * usual)) > LEAST_NOISE
    return np.asarray(is_stray & is_noise)
