"""Labels a tile's coarse points, and then only those of the others that could differ from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.ext.surface import Floats
from mccli.inference.decoded import DecodedScene
from mccli.inference.scenes.scoring import Scoring
from mccli.memory import BLOCK
from mccli.model.file import Model
from mccli.networks.scenes import SceneSegmenter
from mccli.preprocess.features import Site

SURE = 0.9  # a coarse point speaks for the points around it if it is this sure,
GROUND_TOLERANCE = 0.3  # and, if it is ground, they are within this many radii of its height


@dataclass(frozen=True)
class Answers:
    """The coarse points' come first. `shared` gives every thinned point one of them."""

    logits: Floats
    labels: NDArray[np.int32]
    confidence: Floats
    shared: NDArray[np.int32]
    coarse: Floats  # [coarse points, 3]
    parents: NDArray[np.int32]  # each thinned point's nearest of those


def radii_of(model: Model) -> Sequence[float]:
    """Of the network's levels. The first is that of the coarse points."""
    assert isinstance(model.layers, SceneSegmenter)
    return model.layers.hierarchy.radii


def coarse_first(scoring: Scoring, site: Site, is_wanted: NDArray[np.bool_], seed: int) -> Answers:
    """The site's first `len(is_wanted)` points are the tile's. Any others only shape features."""
    model, points = scoring.model, site.points[: len(is_wanted)]
    radius = radii_of(model)[0]
    thin: Callable[[], Any] = partial(ext.poisson_nearest, points, radius, seed=seed)
    nearest = np.asarray(ext.side_by_side([thin, *site.preparations()])[0])
    is_coarse = nearest == np.arange(len(points), dtype=np.int32)
    parents = (np.cumsum(is_coarse, dtype=np.int32) - 1)[nearest]
    item = site.item(np.flatnonzero(is_coarse))
    scene, coarse = DecodedScene(model, item, seed, is_thinned=True), item.points
    logits = [scoring.adjusted(scene.logits(coarse, item.features))]
    del item
    answers = [scoring.best(logits[0])]

    rows = np.flatnonzero(is_wanted & ~is_coarse)
    above = parents[rows]
    is_off = np.abs(points[:, 2][rows] - coarse[:, 2][above]) > GROUND_TOLERANCE * radius
    is_off &= scoring.is_ground[answers[0][0]][above]
    rows = rows[is_off | (answers[0][1] < SURE)[above]]
    for start in range(0, len(rows), BLOCK):
        item = site.item(rows[start : start + BLOCK])
        logits.append(scoring.adjusted(scene.logits(item.points, item.features)))
        answers.append(scoring.best(logits[-1]))
    shared = parents.copy()
    shared[rows] = len(coarse) + np.arange(len(rows))
    labels, confidence = map(np.concatenate, zip(*answers, strict=True))
    return Answers(np.concatenate(logits), labels, confidence, shared, coarse, parents)
