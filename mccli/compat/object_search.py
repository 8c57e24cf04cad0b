"""For object models without a locator: finds the object by rules about planes and strays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.compat import plane_removal
from mccli.compat.object_up import find_pose, pose_along
from mccli.compat.plane_removal import Support
from mccli.ext.surface import Floats
from mccli.geometry import spread_rows, to_z_up
from mccli.model.file import Model
from mccli.preprocess import object_subsets
from mccli.preprocess.object_pose import USUAL_UPS, Foreground, Pose

SAMPLE = 30_000
LEAST_GAIN = 0.03  # in familiarity
LEAST_OVERHANG, WIDEST_BRIM = 0.015, 0.18
STRAY_DISTANCE = 4.0  # from the object, in the spacings of its sample


@dataclass(frozen=True)
class _Found:
    subsets: list[Floats]
    pose: Pose
    supports: tuple[Support, ...] = ()
    without_strays: Floats | None = None  # a sample of the cloud, if it has any

    def is_aside(self, points: Floats) -> NDArray[np.bool_]:
        """Mask the points that are not the object's."""
        aside = plane_removal.held_by(self.supports, points)
        if self.without_strays is not None:
            tree = ext.KdTree(self.without_strays)
            spacing = np.median(tree.nearest(spread_rows(tree.points, 2000), 3)[1][:, -1])
            aside |= tree.nearest(points)[1][:, 0] > STRAY_DISTANCE * spacing
        return aside


def _sample(points: Floats, seed: int) -> Floats:
    if len(points) > SAMPLE:
        points = points[np.random.default_rng(seed).choice(len(points), SAMPLE, replace=False)]
    return np.unique(points, axis=0)


def _without_strays(
    model: Model, local: Floats, posed: Callable[[Floats], _Found], seed: int
) -> _Found:
    """In a sparse cloud a thinly seen part looks like noise, so the network must find it better."""
    near = object_subsets.without_far_points(local)
    sample = _sample(near, seed)
    whole = replace(posed(local), without_strays=sample if len(near) < len(local) else None)
    is_too_sparse = len(sample) < model.description.points // 2  # to tell noise from surface
    if is_too_sparse or not (strays := plane_removal.find_strays(sample)).any():
        return whole
    kept = sample[~strays][~plane_removal.find_strays(sample[~strays])]
    cleaned = replace(posed(kept), without_strays=kept)
    is_dense = len(sample) > 4 * model.description.points
    gain = cleaned.pose.familiarity - whole.pose.familiarity
    return cleaned if gain > (-LEAST_GAIN if is_dense else LEAST_GAIN) else whole


def _likeliest_supports(points: Floats) -> tuple[tuple[Support, ...], float]:
    """One plane, or a floor and a wall, and how far they reach past the object."""
    found = plane_removal.find_supports(points)
    pairs = [(a, b) for a, b in combinations(found, 2) if abs(a.normal @ b.normal) < 0.2]
    choices = [(c, plane_removal.overhang(c, points)) for c in (*pairs, *((s,) for s in found))]
    wide = [choice for choice in choices if choice[1] > LEAST_OVERHANG]
    return max(wide, key=lambda choice: choice[1] * len(choice[0]), default=((), 0.0))


def _search(model: Model, local: Floats, up: str, seed: int, bonus: float) -> _Found:
    """A plane is set aside only if the rest then looks more like an upright object.

    The training data's up axis gets `bonus` logits more.
    """
    about = model.description

    def posed(points: Floats) -> _Found:
        subsets = object_subsets.subsets(points, about.points, seed)
        return _Found(subsets, find_pose(model, subsets[0], up, seed, bonus))

    if not (about.finds_object and model.finds_pose):
        return posed(local)
    whole = _without_strays(model, local, posed, seed)
    points = local if whole.without_strays is None else whole.without_strays
    supports, overhang = _likeliest_supports(whole.subsets[0])
    if not supports:
        return whole
    subsets = object_subsets.subsets(
        points[~plane_removal.held_by(supports, points)], about.points, seed
    )
    normals = np.array([s.normal for s in supports] if up == "auto" else [to_z_up(up)[2]], float)
    pose = pose_along(model, subsets[0], normals, seed)
    # In logits, for the plane being no part of the object.
    evidence = min(45 * overhang, 9) - 2 + 4 * whole.pose.is_scene
    if up == "auto" and len(supports) == 1:  # a lone plane may be a wall
        standing = find_pose(model, subsets[0], up, seed, bonus)
        if standing.score > pose.score + 4 and abs(supports[0].normal @ standing.vector) < 0.2:
            pose = standing
    is_fine_whole = whole.pose.score > 2 and not model.finds_unfamiliar(
        whole.pose.familiarity - 0.05
    )
    facing = float(supports[0].normal @ whole.pose.vector)
    is_its_base = facing > 0.9 and overhang < WIDEST_BRIM
    if is_its_base and is_fine_whole and pose.familiarity < whole.pose.familiarity + LEAST_GAIN:
        evidence = min(evidence, -2)  # a hat's brim is no floor
    is_a_top = whole.pose.up in USUAL_UPS and whole.pose.direction is None
    is_a_top &= facing < -0.9  # as a table's is
    if pose.score + evidence - 7 * is_a_top <= whole.pose.score:
        return whole
    return replace(whole, subsets=subsets, pose=pose, supports=supports)


def search_for_object(model: Model, local: Floats, up: str, seed: int, bonus: float) -> Foreground:
    found = _search(model, local, up, seed, bonus)
    return Foreground(found.subsets, found.pose, bool(found.supports), found.is_aside)
