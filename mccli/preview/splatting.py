"""Draws points as shaded discs."""

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.geometry import Points, spread_rows

BACKGROUND = 255


def _screen(points: Points, view: Points) -> Points:
    """Right, down, and towards the viewer, for points with z up."""
    right = np.cross((0, 0, 1), view)
    right = right / np.linalg.norm(right) if np.linalg.norm(right) > 1e-6 else np.array([1.0, 0, 0])
    return np.asarray(points @ np.stack([right, np.cross(right, view), view], axis=1))


def _fitted(screen: Points, size: int) -> Points:
    """In pixels. The frame holds everything but far strays."""
    low, high = np.quantile(spread_rows(screen, 100_000), [0.02, 0.98], axis=0, method="nearest")
    slack = 0.25 * (high - low).max()
    near = screen[((screen >= low - slack) & (screen <= high + slack)).all(axis=1)]
    low, high = near.min(axis=0), near.max(axis=0)
    zoom = 0.92 * size / ((high - low)[:2].max() or 1)
    return np.asarray((screen - (low + high) / 2) * zoom + size / 2)


def render(points: Points, colors: NDArray[np.uint8], view: Points, size: int) -> NDArray[np.uint8]:
    pixels = _fitted(_screen(points, view), size)
    spacing = np.median(ext.KdTree(pixels).nearest(spread_rows(pixels, 500), 5)[1][:, -1])
    radius = float(np.clip(0.8 * spacing, 1.0, size / 130))
    reach = int(radius)
    inside = ((pixels[:, :2] >= reach) & (pixels[:, :2] < size - reach)).all(axis=1)
    pixels, colors = pixels[inside], colors[inside]
    centres = pixels[:, 1].astype(np.int64) * size + pixels[:, 0].astype(np.int64)

    # The depth stands above the row number, so that one maximum finds each pixel's front point.
    rows = np.arange(len(pixels))
    depths = ((np.clip(pixels[:, 2], -8 * size, 8 * size) + 9 * size) * 64).astype(
        np.int64
    ) << 32 | rows
    front = np.zeros(size * size, np.int64)
    for down in range(-reach, reach + 1):
        for right in range(-reach, reach + 1):
            if (room := radius**2 - down**2 - right**2) >= 0:
                np.maximum.at(
                    front, centres + down * size + right, depths + (int(32 * room**0.5) << 32)
                )
    covered = front > 0
    image = np.full((size * size, 3), BACKGROUND, np.float32)
    shade = _shading((front >> 32).reshape(size, size) / 64, radius).ravel()
    image[covered] = colors[front[covered] & 0xFFFFFFFF] * shade[covered, None]
    return image.reshape(size, size, 3).astype(np.uint8)


def _shading(depth: Points, radius: float) -> Points:
    """Darken what lies behind its neighbours in the picture: it shows shape without normals."""
    step = int(radius) + 1
    behind = sum(
        np.clip(np.roll(depth, shift, axis) - depth, 0, 10 * step)
        for shift in (-step, step)
        for axis in (0, 1)
    )
    return np.asarray(0.5 + 0.5 * np.exp(-behind / (9 * step)))
