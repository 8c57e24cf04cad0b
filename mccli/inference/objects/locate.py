"""Asks the locator which points of a scan are the object's, and which way is up."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import Points, diagonal, spread_rows
from mccli.model.file import Model
from mccli.networks.locator import STRAY, SUPPORT, up_terms
from mccli.preprocess.items import FEWEST_POINTS, run
from mccli.preprocess.locator_input import locator_input

SAMPLES = 4  # the most that a dense cloud is seen in
SMALL = 0.4  # an object with a smaller share of the scan's diagonal gets a closer look
MARGIN = 0.25  # around it, as a share of its diagonal
# Without this share of strays that lead by so many logits, they are a thin or sparse part.
FEWEST_STRAYS, SURE_STRAY = 0.005, 3.0
STRAY_DISTANCE = 2.0  # from all the object's points that were seen, in their spacings
GAP = 0.4  # of the object's diagonal: what lies farther from it is a scrap of its surroundings


def main_cluster(points: Floats) -> NDArray[np.bool_]:
    """Mask the largest connected piece, and all that is linked to it by gaps under `GAP`."""
    rows, distances = ext.KdTree(points).nearest(points, 8)
    pieces = ext.connected_pieces(rows, distances <= 2 * np.median(distances[:, -1]))
    kept = np.asarray(pieces == np.bincount(pieces).argmax())
    while not kept.all():
        others = np.flatnonzero(~kept)
        gaps = ext.KdTree(points[kept]).nearest(points[others])[1][:, 0]
        near = others[gaps < GAP * diagonal(points[kept])]
        if not len(near):
            break
        kept |= np.isin(pieces, pieces[near])
    return kept


@dataclass(frozen=True)
class Located:
    points: Floats  # those that the locator saw
    logits: Floats  # [points, labels]
    support_logit: float  # that the object stands on something
    up_coefficients: Floats  # [samples, terms]
    turns: Points  # [samples, 3, 3], into the axes of those coefficients
    plane_normals: Points

    def up_logits(self, directions: Points) -> Points:
        terms = up_terms(directions @ self.turns.transpose(0, 2, 1))
        return np.asarray(np.einsum("sdt,st->d", terms, self.up_coefficients) / len(self.turns))

    def own(self, has_support: bool) -> NDArray[np.bool_]:
        """Mask the object among the points that were seen. Without a support, only strays go."""
        labels = self.logits.argmax(axis=1)
        lead = self.logits[:, STRAY] - np.delete(self.logits, STRAY, axis=1).max(axis=1)
        is_stray = (labels == STRAY) & (np.mean(lead > SURE_STRAY) >= FEWEST_STRAYS)
        own = np.asarray(~(is_stray | ((labels == SUPPORT) & has_support)))
        if has_support and own.sum() >= FEWEST_POINTS:
            own[own] = main_cluster(self.points[own])
        return own

    def aside(self, own: NDArray[np.bool_], points: Floats) -> NDArray[np.bool_]:
        """Mask the points of the cloud that are nearer to others than to `own`, or far from it."""
        tree = ext.KdTree(self.points[own])
        distances = tree.nearest(points)[1][:, 0]
        spacing = np.quantile(tree.nearest(spread_rows(tree.points, 2000), 4)[1][:, -1], 0.9)
        others = ext.KdTree(self.points[~own]).nearest(points)[1][:, 0]
        return np.asarray((others < distances) | (distances > STRAY_DISTANCE * spacing))


def locate(locator: Model, points: Floats, seed: int) -> Located:
    size, rng = locator.description.points, np.random.default_rng(seed)
    seen = points if len(points) <= 16 * size else rng.choice(points, 16 * size, False)
    seen = rng.permutation(np.unique(seen, axis=0))[: SAMPLES * size]  # in any order of the rows
    inputs = [locator_input(part) for part in np.array_split(seen, -(-len(seen) // size))]
    outputs = run(locator, [given.item for given in inputs], seed)
    turns, support = np.array([given.turn for given in inputs]), float(outputs.scene.mean())
    return Located(seen, outputs.points, support, outputs.clouds, turns, inputs[0].plane_normals)


def closer_look(locator: Model, points: Floats, found: Located, seed: int) -> Located:
    """At an object that is small beside its support, since few of its points were seen."""
    own, turn = found.points[found.own(has_support=True)], found.turns[0].astype(np.float32)
    support = found.points[found.logits.argmax(axis=1) == SUPPORT]
    if len(own) < FEWEST_POINTS or not len(support):
        return found
    low, high = np.quantile(own @ turn.T, [0.02, 0.98], axis=0)
    # Thin legs may have been missed, so the box reaches to what they stand on.
    foot = turn @ support[np.linalg.norm(support - own.mean(axis=0), axis=1).argmin()]
    low, high = np.minimum(low, foot), np.maximum(high, foot)
    size = float(np.hypot.reduce(high - low))
    if size > SMALL * diagonal(found.points):
        return found
    placed = points @ turn.T
    around = points[((placed > low - MARGIN * size) & (placed < high + MARGIN * size)).all(axis=1)]
    if len(around) <= len(own):
        return found
    close = locate(locator, around, seed)
    if (close.logits.argmax(axis=1) == SUPPORT).any():
        return close
    # So little of the support is in sight that it passes for the object's own base.
    nearest = ext.KdTree(found.points).nearest(close.points)[0][:, 0]
    return replace(found, points=close.points, logits=found.logits[nearest])
