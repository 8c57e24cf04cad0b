"""Finds which way is up in a scene, and with it the scale of a room that declares none."""

from dataclasses import replace
from functools import cache

import numpy as np

from mccli import ext
from mccli.cloud import Column
from mccli.compat.room_scale import metres_by_heights
from mccli.compat.storeys import storeys
from mccli.geometry import Points, core_of, spread_rows, to_local, to_z_up
from mccli.model.file import Model
from mccli.preprocess.features import Site
from mccli.preprocess.inliers import without_outliers
from mccli.preprocess.items import check_shape, run
from mccli.preprocess.scene_frame import crop_around, levelling, on_floor

UP_PRIORS = {"z": 0.0, "y": -1.0, "-y": -2.0, "x": -4.0, "-x": -4.0, "-z": -4.0}  # in logits
CROPS, CROPS_IN_DOUBT = 3, 16
REACH = 2.5  # in margins, around the scene's middle
MOST_POINTS = 500_000
SCALE_POINTS = 25_000
# In logits: against an axis under which the scene is not in metres, and for one with tables.
RESCALING, TABLES = 1.5, 4.0


def upright_turn(site: Site, up: str) -> Points:
    """To z up, and for a hand-held scanner to level as well."""
    turn = to_z_up(up)
    return levelling(site.points @ turn.T) @ turn if site.scene.hand_held else turn


def storey_sites(site: Site) -> list[tuple[Column | None, Site]]:
    """Each storey's rows, and the storey standing on a flat floor. None stands for all rows."""
    found = storeys(site.points, site.apart) if site.scene.storeys else []
    parts = [(storey.rows, site.part(storey.rows)) for storey in found]
    for storey, (_, part) in zip(found, parts, strict=True):
        part.points[:, 2] -= storey.floor
    return [*parts] or [(None, site)]


def _middle(site: Site) -> Site:
    distances = np.abs(site.points).max(axis=1)
    rows = np.flatnonzero(distances < REACH * site.scene.margin)
    if len(rows) <= min(len(distances) / 10, MOST_POINTS):
        rows = np.arange(len(distances))
    if len(rows) > MOST_POINTS:
        rows = np.sort(rows[np.argpartition(distances[rows], MOST_POINTS)[:MOST_POINTS]])
    return site.part(rows)


def _uprightness(model: Model, site: Site, axis: str, seed: int, crops: int = CROPS) -> float:
    turned = replace(site, points=on_floor(site.points @ upright_turn(site, axis).T))
    turned = max((part for _, part in storey_sites(turned)), key=lambda part: len(part.points))
    size = model.description.points // 2  # training shows crops of this size both ways up
    items = [
        turned.item(crop_around(turned.points, centre, size, site.scene.grain))
        for centre in np.random.default_rng(seed).integers(len(turned.points), size=crops)
    ]
    upright = run(model, items, seed).upright
    assert upright is not None
    return float(upright.mean())


def find_up(model: Model, site: Site, seed: int) -> str:
    """Try the axes, likeliest first, until one looks clearly upright."""
    site = _middle(site)
    priors = {axis: prior - site.scene.trust_z * (axis != "z") for axis, prior in UP_PRIORS.items()}
    scores: dict[str, float] = {}
    for axis, prior in UP_PRIORS.items():
        if scores and max(scores.values()) > prior + 4:
            break
        scores[axis] = _uprightness(model, site, axis, seed) + priors[axis]
    best = max(scores, key=lambda axis: scores[axis])
    ends = [axis for axis in scores if axis[-1] == best[-1] and scores[axis] > priors[axis]]
    if site.scene.trust_z and len(ends) == 2:  # level ground looks upright from below too
        return max(
            ends, key=lambda a: _uprightness(model, site, a, seed, CROPS_IN_DOUBT) + priors[a]
        )
    return best


def find_scale(model: Model, xyz: Points, up: str, seed: int) -> float:
    """The metres in a unit. Heights give it, so each axis that may be up has its own."""
    xyz = without_outliers(spread_rows(xyz, MOST_POINTS))
    local, unit = to_local(xyz), core_of(xyz)[1]
    check_shape(local)
    pool = spread_rows(local, 4 * SCALE_POINTS)
    even = pool[ext.poisson_count(pool, min(SCALE_POINTS, -(-len(pool) // 2)), seed=seed)[0]]
    if up == "auto" and not model.finds_pose:
        up = model.description.up

    @cache
    def scale(axis: str) -> tuple[float, bool]:
        turned = even @ to_z_up(axis).T
        return metres_by_heights((turned @ levelling(turned).T).astype(np.float32), unit)

    @cache
    def site(metres: float) -> Site:
        points = np.clip(local * np.float32(unit * metres), -1e9, 1e9)
        return _middle(Site(model.scene, points[ext.poisson_disk(points, model.scene.spacing)]))

    def score(axis: str) -> float:
        metres, has_tables = scale(axis)
        prior = UP_PRIORS[axis] + TABLES * has_tables - RESCALING * (metres != 1)
        return _uprightness(model, site(metres), axis, seed) + prior

    axes = ["z", "y", "-y"] if up == "auto" else [up]
    if scale(axes[0]) == (1, True) or len({scale(axis)[0] for axis in axes}) == 1:
        return scale(axes[0])[0]
    return scale(max(axes, key=score))[0]
