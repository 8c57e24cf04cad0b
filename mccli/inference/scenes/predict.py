"""Runs a scene network over a cloud in memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mccli.compat.whole_scene import site_logits, whole_site
from mccli.ext.surface import Floats
from mccli.geometry import Points, rows_of, spread_rows
from mccli.inference.interpolation import best_labels
from mccli.inference.labelling import Request
from mccli.inference.scenes.bins import BinnedPoints, Grid, in_frame
from mccli.inference.scenes.codes import needs_height, rough_heights
from mccli.inference.scenes.scoring import Scoring
from mccli.inference.scenes.tiled import SAMPLE, TiledLabels, uses_fixed_grid
from mccli.inference.scenes.tiles import Surroundings
from mccli.model.file import Model
from mccli.preprocess.features import Site
from mccli.preprocess.frame import Frame
from mccli.preprocess.scene_frame import extents
from mccli.progress import track_shares

ADDED_ROWS = 1_000_000  # at a time, which bounds the temporary arrays
Returns = NDArray[np.uint8]


@dataclass(frozen=True)
class SceneLabels:
    """The first three are for every point."""

    labels: NDArray[np.int32]
    confidence: Floats
    heights: Floats  # in metres above the nearest ground, where an ASPRS code needs one; or NaN
    sides: Points  # in metres, height last
    familiarity: float
    sampled_rows: NDArray[np.int64]
    sample: Floats  # their logits


def uses_colors(model: Model, colors: Points | None) -> bool:
    """One colour all over says nothing."""
    is_wanted = "color" in model.scene.features
    return colors is not None and is_wanted and bool((colors != colors[0]).any())


def sides_of(xyz: Points, frame: Frame) -> Points:
    return extents(in_frame(spread_rows(xyz, SAMPLE), frame))


def predict(
    model: Model,
    frame: Frame,
    xyz: Points,
    colors: Points | None,
    returns: Returns | None,
    request: Request,
) -> SceneLabels:
    scoring = Scoring(model, request.without)
    colors = colors if uses_colors(model, colors) else None
    if not uses_fixed_grid(model):
        return _whole(
            scoring, *whole_site(model, frame, xyz, colors, returns, request.seed), request
        )
    grid = Grid.of(model.scene, frame, xyz)
    binned = BinnedPoints(grid, colors is not None, returns is not None)
    for start in range(0, len(xyz), ADDED_ROWS):
        rows = slice(start, start + ADDED_ROWS)
        binned.add(xyz[rows], rows_of(colors, rows), rows_of(returns, rows))
    tiled = TiledLabels(scoring, binned, Surroundings(), request)
    chunks = [tiled.chunk(number) for number in range(len(binned.chunk_sizes))]
    labels, confidence, heights = (
        np.concatenate([chunk[name] for chunk in chunks])
        for name in ("label", "confidence", "height")
    )
    sides = sides_of(xyz, frame)
    return SceneLabels(labels, confidence, heights, sides, tiled.familiarity, *tiled.sample)


def _whole(
    scoring: Scoring, site: Site, nearest: NDArray[np.int32], request: Request
) -> SceneLabels:
    """For a model of format 1 or 2. `nearest` takes the thinned points' answers to all rows."""
    model, count = scoring.model, len(site.points)
    labels, confidence = np.empty(count, np.int32), np.empty(count, np.float32)
    step = -(-count // SAMPLE)
    sample = np.empty((-(-count // step), len(scoring.is_ground)), np.float32)
    with track_shares("Segmenting", count) as advance:
        for rows, logits in site_logits(model, site, request.seed):
            labels[rows], confidence[rows] = scoring.best(scoring.adjusted(logits))
            sample[rows[rows % step == 0] // step] = logits[rows % step == 0]
            advance(len(rows))
    apart = np.zeros(count, np.bool_) if site.apart is None else site.apart
    confidence[apart] = model.doubted(confidence[apart], len(scoring.is_ground))
    heights = np.full(count, np.nan, np.float32)
    if request.codes:
        ground, is_asked = site.points[scoring.is_ground[labels]], needs_height(model)[labels]
        heights[is_asked] = rough_heights(ground, site.points[is_asked])
    sampled = np.flatnonzero(nearest % step == 0)
    return SceneLabels(
        labels[nearest],
        confidence[nearest],
        heights[nearest],
        extents(site.points[~apart]),
        float(best_labels(sample, 1)[1].mean(where=~apart[::step])),
        sampled,
        sample[nearest[sampled] // step],
    )
