"""`segment` in chunks: the same stages as in memory, with a pass over the file for each."""

from collections.abc import Iterator

import numpy as np

from mccli.cloud import PointCloud
from mccli.inference.annotation import Annotator
from mccli.inference.labelling import Labelling, Request, RowLabels
from mccli.inference.scenes.bins import BinnedPoints
from mccli.inference.scenes.heights import Heights
from mccli.inference.scenes.label import describe
from mccli.inference.scenes.predict import sides_of
from mccli.inference.scenes.scoring import Scoring
from mccli.inference.scenes.tiled import TiledLabels, uses_fixed_grid
from mccli.inference.scenes.tiles import Surroundings
from mccli.inference.segment import (
    ground_of,
    judged,
    segment_cloud,
    warn_if_nothing_to_keep,
    warn_of_outliers,
)
from mccli.inference.streaming.first_pass import FirstPass
from mccli.inference.streaming.setup import PreparedFile, Setup, choose
from mccli.inference.streaming.survey import SurveyTile
from mccli.io.sources import Source
from mccli.model.loading import ModelLike, load_model


def segment_chunks(
    source: Source, model: ModelLike, request: Request, device: str = "auto"
) -> Iterator[PointCloud]:
    """What `segment` would return, in chunks. A network that needs the whole cloud gets it."""
    named = load_model(model, device)
    if named.description.family == "choice" or uses_fixed_grid(named):
        file = FirstPass([source])
        setup = choose(file, model, request, device)
        if isinstance(setup, Setup) and uses_fixed_grid(setup.route(device).model):
            prepared = PreparedFile(file, setup.reading)
            yield from _labelled(prepared, setup, setup.binned(prepared), Surroundings(), device)
            return
        del file
    yield segment_cloud(source.whole(), model, request, device)


def segment_tile(source: Source, tile: SurveyTile, device: str = "auto") -> Iterator[PointCloud]:
    """One file of a survey, in chunks, labelled with what its neighbours hold around it."""
    prepared = PreparedFile(FirstPass([source]), tile.setup.reading)
    yield from _labelled(prepared, tile.setup, *tile.binned(prepared), device)


def _labelled(
    prepared: PreparedFile, setup: Setup, own: BinnedPoints, others: Surroundings, device: str
) -> Iterator[PointCloud]:
    file, request, taken = prepared.file, setup.request, setup.route(device)
    model, frame, sample = taken.model, setup.grid.frame, prepared.sample
    file.report()
    warn_if_nothing_to_keep(file.head, request)
    warn_of_outliers(file.usable_count - sum(own.chunk_sizes))
    tiled = TiledLabels(Scoring(model, request.without), own, others, request)
    sides = sides_of(sample.xyz, frame)
    labelling = describe(model, frame, sample, request, sides, tiled.familiarity)
    labelling = judged(labelling, taken, sample, request)
    heights = _heights(prepared, tiled, labelling, request) if request.height else None
    annotator = Annotator(labelling, request, np.flatnonzero(tiled.counts))
    for number, chunk in enumerate(file.chunks()):
        found = tiled.chunk(number)
        above = heights.chunk(number) if heights else found["height"]
        rows = RowLabels(found["label"].copy(), found["confidence"].copy(), above)
        yield annotator.annotated(chunk, prepared.prepared(chunk), rows)


def _heights(
    prepared: PreparedFile, tiled: TiledLabels, labelling: Labelling, request: Request
) -> Heights:
    heights = Heights()
    for ground in tiled.foreign_ground.parts(0):
        heights.add_ground(ground.reshape(-1, 3))
    for number, chunk in enumerate(prepared.file.chunks()):
        labels = tiled.chunk(number)["label"]
        heights.add(number, *ground_of(chunk, prepared.prepared(chunk), labelling, labels, request))
    heights.finish()
    return heights
