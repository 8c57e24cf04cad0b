"""Runs a scene network over a cloud of any size, tile by tile."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mccli import progress
from mccli.compat.upright import outside_building, storey_sites
from mccli.ext.surface import Floats
from mccli.geometry import Points, rotation
from mccli.inference.interpolation import best_labels
from mccli.inference.scenes.tiles import tiles
from mccli.memory import release_freed_memory
from mccli.model.file import Model
from mccli.preprocess.features import Site, feature_reach
from mccli.preprocess.frame import Frame
from mccli.preprocess.items import run
from mccli.preprocess.scene_frame import extents, on_floor
from mccli.preprocess.thinning import thinned

HEADINGS = np.radians([0, 135, 270, 45])
TILES_IN_A_REGION = 8  # which share one terrain, whose margin is far wider than theirs
PROGRESS_STEPS = 100
SAMPLE = 20_000


@dataclass(frozen=True)
class SceneLabels:
    """The answers at the thinned points."""

    points: Floats  # in metres, each storey standing on 0
    labels: NDArray[np.int32]
    confidence: Floats
    sample: Floats  # the logits of `spread_rows(points, SAMPLE)`
    nearest: NDArray[np.int32]  # for each input point, its row in these
    apart: NDArray[np.bool_] | None = None  # those far outside a building

    @cached_property
    def sides(self) -> Points:
        """In metres, height last."""
        return extents(self.points if self.apart is None else self.points[~self.apart])

    @property
    def familiarity(self) -> float:
        confidence = best_labels(self.sample, 1)[1]
        counts = True if self.apart is None else ~self.apart[:: -(-len(self.apart) // SAMPLE)]
        return float(confidence.mean(where=counts))


def _logits(model: Model, site: Site, seed: int) -> Iterator[tuple[NDArray[np.int32], Floats]]:
    """Rows and their logits, a tile at a time. It leaves the site's storeys on one level."""
    for rows, storey in storey_sites(site):
        for own, logits in _storey_logits(model, storey, seed):
            yield own if rows is None else rows[own], logits
        if rows is not None:
            site.points[rows] = storey.points


def _storey_logits(
    model: Model, site: Site, seed: int
) -> Iterator[tuple[NDArray[np.int32], Floats]]:
    scene = site.scene
    has_votes = model.description.any_pose and len(site.points) <= scene.vote_points
    turns = [rotation((0, 0, 1), heading) for heading in HEADINGS[: 4 if has_votes else 1]]
    reach = scene.margin + feature_reach(scene)
    for region, wanted in tiles(site.points, TILES_IN_A_REGION * scene.tile_points, reach):
        views = [site.part(region, turn) for turn in turns]
        for context, own in tiles(views[0].points, scene.tile_points, scene.margin, wanted):
            queries = np.flatnonzero(own)
            logits = np.zeros((len(queries), len(model.description.labels)), np.float32)
            for view in views:
                predicted = run(model, [replace(view.item(context), queries=queries)], seed).points
                assert predicted is not None
                logits += predicted / len(views)
            logits += np.array([scene.priors.get(name, 0) for name in model.description.labels])
            logits[:, model.description.unused] = -1e4
            yield region[context[own]], logits
        del views
        if len(site.points) > scene.tile_points:
            release_freed_memory()


def predict(
    model: Model,
    frame: Frame,
    xyz: Points,
    colors: Points | None = None,
    returns: NDArray[np.uint8] | None = None,
    *,
    seed: int = 0,
) -> SceneLabels:
    scene, about = model.scene, model.description
    points, rows, nearest = thinned(xyz, frame.metres, scene.spacing, seed)
    is_blank = colors is None or "color" not in scene.features or (colors == colors[0]).all()
    colors = None if colors is None or is_blank else colors[rows]
    apart = outside_building(model, xyz, rows)
    turned = points if (frame.turn == np.eye(3)).all() else points @ frame.turn.T
    returns = None if returns is None else returns[rows]
    site = Site(scene, on_floor(turned, apart), colors, returns, apart)
    del points, turned, rows

    count = len(site.points)
    labels, confidence = np.empty(count, np.int32), np.empty(count, np.float32)
    step = -(-count // SAMPLE)
    sample, done = np.empty((-(-count // step), len(about.labels)), np.float32), 0
    with progress.display.get()("Segmenting", PROGRESS_STEPS) as advance:
        for rows, logits in _logits(model, site, seed):
            labels[rows], confidence[rows] = best_labels(logits, about.temperature)
            sample[rows[rows % step == 0] // step] = logits[rows % step == 0]
            before, done = done, done + len(rows)
            for _ in range(PROGRESS_STEPS * before // count, PROGRESS_STEPS * done // count):
                advance()
    if site.apart is not None:
        confidence[site.apart] = model.doubted(confidence[site.apart], len(about.labels))
    return SceneLabels(site.points, labels, confidence, sample, nearest, site.apart)
