"""An object on a table or a floor, as a depth camera sees it. The result has z up."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mccli.datasets.dataset import Example
from mccli.geometry import Points, bounds, diagonal, rotation, to_z_up
from mccli.preprocess.items import UNLABELLED
from mccli.transforms.augment import some_rows
from mccli.transforms.object_scans import picture_axes, visible_side

ELEVATIONS = (15, 55)  # degrees
PIXELS = (30, 80)  # across the object
NOISE = 0.005  # the most, along the view, as a share of the object's diagonal

Rectangle = tuple[Points, Points, Points]  # a corner and two sides, anticlockwise from outside


def _table(
    points: Points, widths: float, view: Points, wall: bool, rng: Generator
) -> list[Rectangle]:
    """Its top and the edges that face the camera, and perhaps a wall along its back."""
    low, high = bounds(points)
    width = max(float((high - low)[:2].max()), (high - low)[2] / 4)
    towards = np.array([*view[:2], 0]) / np.hypot(*view[:2])
    front = rotation((0, 0, 1), rng.uniform(-0.7, 0.7)) @ towards
    right, down = np.cross((0, 0, 1), front), np.array([0, 0, -width * rng.uniform(0, 0.3)])
    middle = np.array([*(low + high)[:2] / 2, low[2]])
    half, spare = widths * width / 2, max(widths - 1.4, 0) * width / 2
    middle += (rng.uniform(-0.6, 0.6, 2) * spare) @ [front, right]
    back = float((points @ front).min() - middle @ front) - width * rng.uniform(0, 0.5)
    corner = middle + (back if wall else -half) * front - half * right
    deep, wide = (half - (back if wall else -half)) * front, 2 * half * right
    faces = [(corner, deep, wide), (corner + deep, down, wide)]
    faces += [(corner, down, deep), (corner + wide, deep, down)]
    if wall:
        faces.append((corner, wide, np.array([0, 0, (high - low)[2] + spare * rng.random()])))
    return [face for face in faces if np.cross(*face[1:]) @ view > 0]


def _pixels(points: Points, axes: Points, gap: float) -> NDArray[np.int64]:
    return np.asarray(np.round(points @ axes.T / gap).astype(np.int64) @ (1, 1 << 20))


def on_table(
    example: Example, up: str, widths: float, most: int, rng: Generator, wall: bool = False
) -> Example:
    """The table is `widths` times as wide as the object, and its points are unlabelled."""
    view, axes = picture_axes(rng.uniform(0, 2 * np.pi), np.radians(rng.uniform(*ELEVATIONS)))
    side, whole = visible_side(example, up, view, rng), example.points @ to_z_up(up).T
    gap = float(np.ptp(whole @ axes.T, axis=0).max()) / rng.uniform(*PIXELS)
    shadow, rows = np.unique(_pixels(side.points, axes, gap), return_index=True)
    faces = _table(whole, widths, view, wall, rng)
    areas = np.array([np.cross(*face[1:]) @ view for face in faces]) / gap**2
    kept = min(0.95, most / max(areas.sum(), len(rows)))  # of the pixels
    # So many points at random hit that share of the pixels.
    counts = np.ceil(-np.log1p(-kept) * areas).astype(int)
    table = np.concatenate(
        [face[0] + rng.random((n, 2)) @ face[1:] for face, n in zip(faces, counts, strict=True)]
    )
    pixels, first = np.unique(_pixels(table, axes, gap), return_index=True)
    table = table[first[~np.isin(pixels, shadow, assume_unique=True)]]
    seen = side.rows(rows[some_rows(len(rows), round(kept * len(rows)) + 1, rng)])
    scan = seen.joined(Example("", "", table, np.full(len(table), UNLABELLED, np.int32)))
    noise = rng.normal(0, NOISE * diagonal(whole) * rng.random(), (len(scan.points), 1))
    return replace(scan, points=(scan.points + noise * view).astype(np.float32))
