"""The axes that a cloud has of its own, however it is stored."""

import numpy as np

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import Points, spread_rows

ALIKE = np.cos(np.radians(8))


def square_axes(normals: Floats) -> Points:
    """As rows: the direction that most surfaces face, and two across it that most others do."""
    trials = normals[:64]
    first = trials[(np.abs(trials @ normals.T) > 0.97).sum(axis=1).argmax()]
    facing = normals[np.abs(normals @ first) > 0.95]
    across = np.linalg.eigh(facing.T @ facing)[1].T
    u, v = across[:2] @ normals.T
    heading = np.angle(np.sum((u + 1j * v) ** 4)) / 4
    cos, sin = np.cos(heading), np.sin(heading)
    return np.asarray(np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) @ across)


def _tightened(points: Floats, axes: Points) -> Points:
    """The nearby axes in which the object's box is smallest, since most stand square in theirs."""
    angles = np.radians(np.linspace(-24, 24, 33))
    cos, sin = np.cos(angles), np.sin(angles)
    axes = axes.copy()
    for pair in ([0, 1], [1, 2], [2, 0]) * 2:
        turns = np.stack([[cos, sin], [-sin, cos]]).transpose(2, 0, 1) @ axes[pair]
        sides = np.ptp(turns.astype(np.float32) @ points.T, axis=2)
        axes[pair] = turns[sides.prod(axis=1).argmin()]
    return axes


def own_axes(points: Floats) -> Points:
    """Unit rows, none twice: of its flat faces, of its tightest box, and of its spread."""
    points = spread_rows(points, 1500)
    normals = ext.fit_planes(points, ext.KdTree(points).nearest(points, 10)[0])
    faces = square_axes(normals[np.random.default_rng(0).permutation(len(normals))])
    spread = np.linalg.eigh(np.cov(points.T))[1].T
    axes: list[Points] = []
    for axis in (*_tightened(points, faces), *faces, *spread):
        if all(abs(axis @ known) < ALIKE for known in axes):
            axes.append(axis)
    return np.array(axes)
