"""Small patches of a scene at their true size, from which a network judges whether it fits."""

from collections.abc import Iterable

import numpy as np

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import Points, spread_rows
from mccli.model.scene import Scene
from mccli.preprocess.features import Site
from mccli.preprocess.items import Item
from mccli.preprocess.scene_frame import crop_around, on_floor

SURPLUS = 5  # times a patch's points, from which they are thinned
MOST_POINTS, WINDOWS = 300_000, 6  # of a large scene, and the places that they are taken from


def dense_sample(xyz: Points, seed: int) -> Points:
    """A small scene whole, and of a large one a few cubes, so that patches keep their density."""
    return dense_windows([xyz], xyz, len(xyz), seed)


def dense_windows(pieces: Iterable[Points], even: Points, count: int, seed: int) -> Points:
    """`dense_sample` of `count` points that come in pieces, given an even sample of them."""
    if count <= 4 * MOST_POINTS:
        return spread_rows(np.concatenate(list(pieces)), MOST_POINTS)
    outline, share = spread_rows(even, 20_000), 4 * MOST_POINTS / WINDOWS / count
    centres = outline[np.random.default_rng(seed).integers(len(outline), size=WINDOWS)]
    halves = [np.quantile(np.abs(outline - centre).max(axis=1), share) for centre in centres]
    windows = []
    for xyz in pieces:
        x = xyz[:, 0].copy()
        for centre, half in zip(centres, halves, strict=True):
            slab = xyz.compress((x >= centre[0] - half) & (x <= centre[0] + half), axis=0)
            is_near = (np.abs(slab[:, 1:] - centre[1:]) <= half).T
            windows.append(slab.compress(is_near[0] & is_near[1], axis=0))
    return spread_rows(np.concatenate(windows), MOST_POINTS)


def patch_item(scene: Scene, points: Floats, centre: int, seed: int = 0) -> Item:
    """The patch around one row of points in metres, with z up and about `fit_spacing` apart.

    It has no colours or returns, and every patch is thinned alike, so that only shape decides.
    """
    near = points[crop_around(points, centre, SURPLUS * scene.fit_points)] - points[centre]
    near = near[ext.poisson_disk(near, scene.fit_spacing, seed=seed)]
    middle = int(np.abs(near).sum(axis=1).argmin())
    patch = on_floor(near[crop_around(near, middle, scene.fit_points)])
    return Site(scene, patch).item(np.arange(len(patch)))
