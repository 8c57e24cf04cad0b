"""Finds which way is up in a scene."""

from dataclasses import replace

import numpy as np

from mccli.geometry import Points, to_z_up
from mccli.model.file import Model
from mccli.tasks.items import run
from mccli.tasks.scenes.features import Site
from mccli.tasks.scenes.frame import crop_around, levelling, on_floor

UP_PRIORS = {"z": 0.0, "y": -1.0, "-y": -2.0, "x": -4.0, "-x": -4.0, "-z": -4.0}  # in logits
CROPS = 3
REACH = 2.5  # in margins, around the scene's middle
MOST_POINTS = 500_000


def upright_turn(site: Site, up: str) -> Points:
    """To z up, and for a hand-held scanner to level as well."""
    turn = to_z_up(up)
    return levelling(site.points @ turn.T) @ turn if site.scene.hand_held else turn


def find_up(model: Model, site: Site, seed: int) -> str:
    """Try the axes, likeliest first, until one looks clearly upright."""
    rng, points = np.random.default_rng(seed), site.points
    distances = np.abs(points).max(axis=1)
    rows = np.flatnonzero(distances < REACH * site.scene.margin)
    rows = rows if len(rows) > min(len(points) / 10, MOST_POINTS) else np.arange(len(points))
    if len(rows) > MOST_POINTS:
        rows = np.sort(rows[np.argpartition(distances[rows], MOST_POINTS)[:MOST_POINTS]])
    site, centres = site.part(rows), rng.integers(len(rows), size=CROPS)
    size = model.description.points // 2  # training shows crops of this size both ways up
    scores: dict[str, float] = {}
    for axis, prior in UP_PRIORS.items():
        prior -= site.scene.trust_z * (axis != "z")
        if scores and max(scores.values()) > prior + 4:
            break
        turned = replace(site, points=on_floor(site.points @ upright_turn(site, axis).T))
        items = [
            turned.item(crop_around(turned.points, centre, size, site.scene.grain))
            for centre in centres
        ]
        upright = run(model, items, seed).upright
        assert upright is not None
        scores[axis] = float(upright.mean()) + prior
    return max(scores, key=lambda axis: scores[axis])
