"""Small patches of a scene at their true size, from which a network judges whether it fits."""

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
    if len(xyz) <= 4 * MOST_POINTS:
        return spread_rows(xyz, MOST_POINTS)
    rng, outline, windows = np.random.default_rng(seed), spread_rows(xyz, 20_000), []
    for centre in outline[rng.integers(len(outline), size=WINDOWS)]:
        share = 4 * MOST_POINTS / WINDOWS / len(xyz)
        half = np.quantile(np.abs(outline - centre).max(axis=1), share)
        slab = xyz[np.abs(xyz[:, 0] - centre[0]) <= half]
        windows.append(slab[(np.abs(slab - centre) <= half).all(axis=1)])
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
