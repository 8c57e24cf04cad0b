"""The frame of a scene, for a network that cannot judge its fit: by rules, and by uprightness."""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.cloud import Column
from mccli.compat.room_scale import metres_by_heights
from mccli.compat.storeys import storeys
from mccli.geometry import Points, core_of, spread_rows, to_local, to_z_up
from mccli.model.file import Model
from mccli.preprocess.features import Site
from mccli.preprocess.frame import Frame
from mccli.preprocess.inliers import find_inliers, without_outliers
from mccli.preprocess.items import check_shape, run
from mccli.preprocess.levelling import levelling
from mccli.preprocess.scene_frame import crop_around, extents, on_floor
from mccli.preprocess.thinning import thinned
from mccli.units import metres_in, unit_name

UP_PRIORS = {"z": 0.0, "y": -1.0, "-y": -2.0, "x": -4.0, "-x": -4.0, "-z": -4.0}  # in logits
CROPS, CROPS_IN_DOUBT = 3, 16
REACH = 2.5  # in margins, around the scene's middle
MOST_POINTS = 500_000
SCALE_POINTS = 25_000
# In logits: against an axis under which the scene is not in metres, and for one with tables.
RESCALING, TABLES = 1.5, 4.0


def _upright_turn(site: Site, up: str) -> Points:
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
    turned = replace(site, points=on_floor(site.points @ _upright_turn(site, axis).T))
    turned = max((part for _, part in storey_sites(turned)), key=lambda part: len(part.points))
    size = model.description.points // 2  # training shows crops of this size both ways up
    items = [
        turned.item(crop_around(turned.points, centre, size, site.scene.grain))
        for centre in np.random.default_rng(seed).integers(len(turned.points), size=crops)
    ]
    upright = run(model, items, seed).upright
    assert upright is not None
    return float(upright.mean())


def _find_up(model: Model, site: Site, seed: int) -> str:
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


def _find_scale(model: Model, xyz: Points, up: str, seed: int) -> float:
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


def _guess_units(points: Points) -> str:
    """Of something the size of a room or a storey."""
    sides = extents(points)
    size = np.hypot.reduce(sides)
    return "m" if size < 130 or sides.min() < 40 else "cm" if size < 1200 else "mm"


def outside_building(model: Model, xyz: Points, rows: Column) -> NDArray[np.bool_] | None:
    """Mask those of the rows that lie far outside, for a network that labels storeys apart."""
    inliers = find_inliers(xyz) if model.scene.storeys else None
    apart = None if inliers is None else ~inliers.holds(xyz[rows])
    return apart if apart is not None and apart.any() else None


def frame_by_rules(model: Model, xyz: Points, up: str, units: str | float, seed: int) -> Frame:
    scene, is_guessed = model.scene, False
    if units != "auto":
        metres = metres_in(units)
    elif scene.guess_units and scene.find_scale:
        metres = _find_scale(model, xyz, up, seed)
        is_guessed = not isinstance(unit_name(metres), str)
    else:
        metres = metres_in(_guess_units(xyz)) if scene.guess_units else 1.0
    if up != "auto" or not model.finds_pose:
        up = model.description.up if up == "auto" else up
        return Frame(to_z_up(up), metres, up, is_guessed)
    points, rows, _ = thinned(xyz, metres, scene.spacing, seed)
    site = Site(scene, points, apart=outside_building(model, xyz, rows)).inliers
    up = _find_up(model, site, seed)
    return Frame(_upright_turn(site, up), metres, up, is_guessed)
