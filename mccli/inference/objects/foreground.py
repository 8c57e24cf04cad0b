"""Finds the object in a scan: which points are its own, and which way is up.

The locator proposes a few poses, with and without a support, and the model's own network rates
them. So a model of other kinds than the locator knows still has its say.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mccli.compat.object_search import search_for_object
from mccli.ext.surface import Floats
from mccli.geometry import UP_AXES, Points, sphere_directions, up_direction
from mccli.inference.objects.locate import Located, closer_look, locate
from mccli.model.file import Model
from mccli.preprocess.axes import ALIKE, own_axes
from mccli.preprocess.items import FEWEST_POINTS, check_shape
from mccli.preprocess.object_frame import MIRRORS
from mccli.preprocess.object_pose import USUAL_UPS, Foreground, Pose, rate_poses
from mccli.preprocess.object_subsets import subsets, without_far_points

PROPOSALS = 16
UNUSUAL_UP = -4.0  # in logits: most files have z or y up
# Of the locator's rating. The model's own network knows its kinds better, most of all free ones.
UP_WEIGHT, FREE_UP_WEIGHT = 0.2, 0.1
FAMILIARITY_WEIGHT = 5.0
SURE = 8.0  # the locator alone rules out what it rates lower than its best by this
# In logits. The locator is as sure of a pedestal table's top as of a floor, so the model decides.
SUREST_SUPPORT = 4.0
CLEARLY_UPRIGHT = 2.0  # a free object with this score under a usual up is turned no other way


@dataclass(frozen=True)
class _Proposal:
    subsets: list[Floats]
    located: Located
    own: NDArray[np.bool_]
    has_support: bool
    up: Points
    logit: float

    @property
    def is_free_and_unusual(self) -> bool:
        usual = any(np.array_equal(self.up, up_direction(axis)) for axis in USUAL_UPS)
        return not (self.has_support or usual)


def _rated_ups(
    located: Located, points: Floats, usual: dict[str, float], weight: float
) -> list[tuple[Points, float]]:
    """The file's axes and the cloud's own, which are exact, each with its logit."""
    grid, own = sphere_directions(1000), np.concatenate([located.plane_normals, own_axes(points)])
    ups = [up_direction(axis) for axis in UP_AXES]
    priors = [usual.get(axis, UNUSUAL_UP) for axis in UP_AXES]
    for direction in (*own, *-own, grid[located.up_logits(grid).argmax()]):
        if (np.array(ups) @ direction).max() < ALIKE:
            ups.append(direction)
            priors.append(UNUSUAL_UP)
    logits = located.up_logits(np.array(ups))
    return list(zip(ups, priors + weight * (logits - np.logaddexp.reduce(logits)), strict=True))


def _hangs(heights: Points, own: NDArray[np.bool_]) -> bool:
    """Whether nearly all of the support is above the object's middle."""
    return bool(np.quantile(heights[~own], 0.05) > np.median(heights[own]))


def _proposals(
    model: Model, near: Floats, wide: Located, up: str, seed: int, bonus: float
) -> Iterator[_Proposal]:
    assert model.locator is not None
    about = model.description
    usual = {axis: bonus * (axis == about.up) for axis in USUAL_UPS}
    support = min(wide.support_logit, SUREST_SUPPORT)
    for has_support in (False, True):
        logit = min(0.0, support if has_support else -support)
        if has_support and logit < -SURE:
            return
        located = closer_look(model.locator, near, wide, seed) if has_support else wide
        own = located.own(has_support)
        if own.sum() < FEWEST_POINTS or (has_support and own.all()):
            if has_support:
                return
            own[:] = True
        views = subsets(near if own.all() else located.points[own], about.points, seed)
        if up == "auto":
            ups = _rated_ups(located, views[0], usual, UP_WEIGHT if has_support else FREE_UP_WEIGHT)
        else:
            ups = [(up_direction(up), 0.0)]
        for direction, up_logit in ups:
            hangs = has_support and up == "auto" and _hangs(located.points @ direction, own)
            prior = logit + up_logit + UNUSUAL_UP * hangs
            yield _Proposal(views, located, own, has_support, direction, prior)


def _best(model: Model, proposals: list[_Proposal], seed: int) -> tuple[_Proposal, Pose]:
    posed = [(one.subsets[0], one.up) for one in proposals]
    upright, scene, familiar = rate_poses(model, posed, MIRRORS[1:3], seed)
    scores = upright + FAMILIARITY_WEIGHT * (familiar - 1) + [one.logit for one in proposals]
    row = int(scores.argmax())
    best, is_scene = proposals[row], model.description.knows_scenes and bool(scene[row] > 0)
    return best, Pose.along(best.up, is_scene, float(scores[row]), float(familiar[row]))


def _chosen(model: Model, ranked: list[_Proposal], seed: int) -> tuple[_Proposal, Pose]:
    """Most free objects stand as they are stored, so their many other poses wait for a doubt."""
    first = [one for one in ranked if not one.is_free_and_unusual]
    others = [one for one in ranked if one.is_free_and_unusual]
    if ranked[0].has_support or not (first and others):
        return _best(model, ranked, seed)
    found = _best(model, first, seed)
    if found[1].score > CLEARLY_UPRIGHT:
        return found
    return max(found, _best(model, others, seed), key=lambda rated: rated[1].score)


def _beyond(reach: float, points: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.abs(points).max(axis=1) > reach)


def find_object(model: Model, local: Floats, up: str, seed: int, bonus: float = 0) -> Foreground:
    """`up` is "auto", an axis or X,Y,Z. The training data's up axis gets `bonus` logits more."""
    check_shape(local)
    if model.locator is None:
        return search_for_object(model, local, up, seed, bonus)
    near = without_far_points(local)
    wide = locate(model.locator, near, seed)
    if model.description.locator_needs_support and wide.support_logit <= 0:
        return search_for_object(model, local, up, seed, bonus)
    ranked = sorted(_proposals(model, near, wide, up, seed, bonus), key=lambda one: -one.logit)
    likely = [one for one in ranked[:PROPOSALS] if one.logit > ranked[0].logit - SURE]
    best, pose = _chosen(model, likely, seed)
    is_aside = (
        partial(_beyond, float(np.abs(near).max()) if len(near) < len(local) else np.inf)
        if best.own.all()
        else partial(best.located.aside, best.own)
    )
    return Foreground(best.subsets, pose, best.has_support, is_aside)
