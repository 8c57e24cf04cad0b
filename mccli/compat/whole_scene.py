"""Runs a scene network of format 1 or 2, which sees the whole cloud from its middle."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mccli.compat.tiles import tiles
from mccli.compat.upright import outside_building, storey_sites
from mccli.ext.surface import Floats
from mccli.geometry import Points, rotation, rows_of
from mccli.memory import release_freed_memory
from mccli.model.file import Model
from mccli.preprocess.features import Site, feature_reach
from mccli.preprocess.frame import Frame
from mccli.preprocess.items import run
from mccli.preprocess.scene_frame import on_floor
from mccli.preprocess.thinning import thinned

HEADINGS = np.radians([0, 135, 270, 45])
TILES_IN_A_REGION = 8  # which share one terrain, whose margin is far wider than theirs


def whole_site(
    model: Model,
    frame: Frame,
    xyz: Points,
    colors: Points | None,
    returns: NDArray[np.uint8] | None,
    seed: int,
) -> tuple[Site, NDArray[np.int32]]:
    """The thinned scene, and each input row's nearest point in it."""
    points, rows, nearest = thinned(xyz, frame.metres, model.scene.spacing, seed)
    apart = outside_building(model, xyz, rows)
    turned = points if (frame.turn == np.eye(3)).all() else points @ frame.turn.T
    colors, returns = rows_of(colors, rows), rows_of(returns, rows)
    return Site(model.scene, on_floor(turned, apart), colors, returns, apart), nearest


def site_logits(model: Model, site: Site, seed: int) -> Iterator[tuple[NDArray[np.int32], Floats]]:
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
            yield region[context[own]], logits
        del views
        if len(site.points) > scene.tile_points:
            release_freed_memory()
