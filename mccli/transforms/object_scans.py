"""Turns a whole object into what a real scanner would have left of it. Objects have z up here."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mccli.datasets.dataset import Example
from mccli.geometry import Points, diagonal, to_z_up
from mccli.transforms import augment
from mccli.transforms.scanner import log_uniform

DENSE = 5000  # points of the side that a scanner faces, for its rays to meet
FEWEST_POINTS = 64
LIDAR_SHARE = 0.5


def picture_axes(heading: float, elevation: float) -> tuple[Points, Points]:
    """The direction to the sensor, and its picture's right and up as rows."""
    right = np.array([-np.sin(heading), np.cos(heading), 0])
    view = np.array([np.cos(heading), np.sin(heading), np.tan(elevation)]) * np.cos(elevation)
    return view, np.array([right, np.cross(view, right)])


def visible_side(example: Example, up: str, view: Points, rng: Generator) -> Example:
    """With z up, and each point spread over a patch of its own plane."""
    turn, surface = to_z_up(up), example.surface
    rows = np.flatnonzero(surface.visible_from(view @ turn))
    rows = np.repeat(rows, -(-DENSE // max(len(rows), 1)))
    spread = 0.3 * diagonal(example.points) / len(example.points) ** 0.5
    offsets = np.float32(spread) * rng.standard_normal((len(rows), 3), np.float32)
    normals = surface.normals[rows]
    offsets -= normals * np.einsum("ij,ij->i", offsets, normals)[:, None]
    side = example.rows(rows)
    return replace(side, points=(side.points + offsets) @ turn.T, normals=None)


def _unhidden(picture: Points, rng: Generator) -> NDArray[np.bool_]:
    """Glass and dark patches leave holes, and something in front may hide one end."""
    kept, size = np.ones(len(picture), np.bool_), np.ptp(picture, axis=0).max()
    for middle in rng.choice(picture, rng.integers(4)):
        kept &= np.hypot(*((picture - middle) * (rng.uniform(0.4, 1), 1)).T) > (
            size * rng.uniform(0.02, 0.1)
        )
    if rng.random() < 0.2:
        across = picture @ (rng.choice([-1, 1]), rng.normal(0, 0.6))
        kept &= across > np.quantile(across, rng.uniform(0.05, 0.35))
    return kept


def _one_view(example: Example, up: str, is_lidar: bool, rng: Generator) -> Example:
    heading = rng.uniform(0, 2 * np.pi)
    elevation = np.radians(rng.uniform(-3, 18) if is_lidar else rng.uniform(5, 55))
    view, axes = picture_axes(heading, elevation)
    side = visible_side(example, up, view, rng)
    if len(side.points) < FEWEST_POINTS:
        return side
    picture = side.points @ axes.T
    width, height = np.ptp(picture, axis=0) + 1e-9
    gap = max(height, width / 4) / (log_uniform(6, 45, rng) if is_lidar else rng.uniform(25, 70))
    cell = np.array([gap / log_uniform(1.5, 8, rng) if is_lidar else gap, gap])
    places = picture / cell + rng.random(2)
    pixels = np.round(places)
    misses = np.abs(places - pixels)[:, 1]
    rows = np.flatnonzero(_unhidden(picture, rng) & (misses < (0.25 if is_lidar else 1)))
    rows = rows[np.argsort(misses[rows])]
    rows = rows[np.unique(pixels[rows] @ (1, 1e6), return_index=True)[1]]
    points = side.points[rows] + is_lidar * ((pixels - places)[rows] * cell) @ axes
    noise = diagonal(example.points) * (0.012 if is_lidar else 0.006) * rng.random()
    return replace(side.rows(rows), points=points + rng.normal(0, noise, (len(rows), 1)) * view)


def scanned(example: Example, up: str, most: int, rng: Generator) -> Example:
    """In rings from the street, or in one or more pictures. It keeps its up axis."""
    is_lidar = rng.random() < LIDAR_SHARE
    scan = _one_view(example, up, is_lidar, rng)
    for _ in range(0 if is_lidar or rng.random() < 0.6 else rng.integers(1, 3)):
        scan = scan.joined(_one_view(example, up, is_lidar, rng))
    if len(scan.points) < FEWEST_POINTS:
        return augment.under_protocol(example, "occlusion", rng, most)
    scan = replace(scan, points=(scan.points @ to_z_up(up)).astype(np.float32))
    return scan.rows(augment.some_rows(len(scan.points), most, rng))


def baseless(example: Example, up: str, rng: Generator) -> Example:
    heights = example.points @ to_z_up(up)[2]
    depth = min(diagonal(example.points) * log_uniform(0.003, 0.05, rng), 0.15 * np.ptp(heights))
    rows = np.flatnonzero(heights > heights.min() + depth)
    return example.rows(rows) if len(rows) >= FEWEST_POINTS else example
