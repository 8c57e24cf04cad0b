"""Many files as one survey: one setup for all, and for each file the neighbours that it sees."""

import threading
import uuid
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mccli.errors import CloudError, FileError, warn
from mccli.geometry import Points, bounds
from mccli.inference.labelling import Request
from mccli.inference.scenes.bins import COLUMN, BinnedPoints, Key, in_frame, merged_columns
from mccli.inference.scenes.tiles import Surroundings
from mccli.inference.streaming.first_pass import FirstPass
from mccli.inference.streaming.setup import PreparedFile, Setup, choose
from mccli.io.sources import CommonSystem, Source
from mccli.io.spool import Spool
from mccli.model.loading import ModelLike
from mccli.preprocess.features import feature_reach

SAMPLED_FILES, SAMPLED_POINTS = 9, 3_000_000  # at most, from which the setup is chosen
CACHED_FILES, IDLE_SECONDS = 12, 30
Opener = Callable[[str], Source]  # from a file's name; it crosses to workers


@dataclass(frozen=True)
class SurveyTile:
    """All that a worker needs for one file. The workers share nothing but the inputs."""

    survey: uuid.UUID
    setup: Setup
    open: Opener
    name: str
    box: Points  # [2, 3], in the stored coordinates
    near: tuple[str, ...]  # the files within its margin
    far: tuple[str, ...]  # the others that its features reach

    def binned(self, prepared: PreparedFile) -> tuple[BinnedPoints, Surroundings]:
        low, high = bounds(prepared.file.sample.xyz)
        slack = (high - low).max() / 100
        if ((low < self.box[0] - slack) | (high > self.box[1] + slack))[:2].any():
            warn("it has points outside its header's bounds, where it may miss its neighbours")
        with _cache_of(self.survey) as cache:
            own = cache.points(self.name, lambda _: self.setup.binned(prepared))
            near, far = [], Spool[Key](COLUMN)
            for name in self.near:
                with _optional(name):
                    near.append(cache.points(name, self._read))
            for name in self.far:
                with _optional(name):
                    cache.copy_columns(name, self._read, far)
        return own, Surroundings(near, far)

    def _read(self, name: str) -> BinnedPoints:
        with warnings.catch_warnings(action="ignore"):  # its own job tells of it
            file = FirstPass.for_context([self.open(name)], self.setup.has_colors)
            return self.setup.binned(PreparedFile(file, self.setup.reading))


@contextmanager
def _optional(name: str) -> Iterator[None]:
    """A damaged file fails its own job, and not its neighbours' too. A full disk fails all."""
    try:
        yield
    except (CloudError, FileError) as error:
        if isinstance(error, FileError) and Path(error.path) != Path(name):
            raise
        warn(f"labelled without its neighbour {name}: {getattr(error, 'cause', error)}")


class _Cache:
    """In temporary files, what one process has read of a survey, which its next files need too."""

    def __init__(self) -> None:
        self._points: OrderedDict[str, BinnedPoints] = OrderedDict()  # of the latest files
        self._columns: Spool[tuple[str, Key]] = Spool(COLUMN)  # of all
        self._regions: dict[str, list[Key]] = {}
        self.expiry: threading.Timer | None = None

    def points(self, name: str, read: Callable[[str], BinnedPoints]) -> BinnedPoints:
        if name not in self._points:
            self._points[name] = read(name)
        self._points.move_to_end(name)
        binned = self._points[name]
        if len(self._points) > CACHED_FILES:
            self._points.popitem(last=False)
        self._note(name, binned)
        return binned

    def copy_columns(self, name: str, read: Callable[[str], BinnedPoints], to: Spool[Key]) -> None:
        if name not in self._regions:
            has_room = len(self._points) < CACHED_FILES
            self._note(name, self.points(name, read) if has_room else read(name))
        for region in self._regions[name]:
            to.add(region, self._columns.read((name, region)))

    def _note(self, name: str, binned: BinnedPoints) -> None:
        if name not in self._regions:
            for region in binned.columns:
                self._columns.add((name, region), merged_columns(binned.columns.parts(region)))
            self._regions[name] = list(binned.columns)


@lru_cache(1)
def _cache(survey: uuid.UUID) -> _Cache:
    return _Cache()


@contextmanager
def _cache_of(survey: uuid.UUID) -> Iterator[_Cache]:
    """A cluster's worker outlives the survey, so the cache is dropped once it lies idle."""
    cache = _cache(survey)
    if cache.expiry:
        cache.expiry.cancel()
    try:
        yield cache
    finally:
        cache.expiry = threading.Timer(IDLE_SECONDS, _cache.cache_clear)
        cache.expiry.daemon = True
        cache.expiry.start()


def _box(source: Source) -> Points | None:
    """From the header, if it has one that states any. None if it has no points."""
    if source.reader and source.count:
        box = np.array(source.reader.bounds)
        if np.isfinite(box).all() and (box[1] > box[0])[:2].any():
            return box
    pieces = (chunk.xyz[chunk.finite()] for chunk in source.chunks(()))
    corners = [corner for xyz in pieces if len(xyz) for corner in bounds(xyz)]
    return np.array(bounds(np.array(corners))) if corners else None


def _gaps(boxes: Points, box: Points) -> Points:
    """From [boxes, 2, axes] to one, along x or y. A negative gap is an overlap."""
    return np.asarray(np.maximum(boxes[:, 0] - box[1], box[0] - boxes[:, 1])[:, :2].max(axis=1))


def plan_survey(
    names: Sequence[str], open: Opener, model: ModelLike, request: Request, device: str
) -> dict[str, SurveyTile]:
    """For each file that can be opened and has points. The others are left to fail alone."""
    found, counts, system = {}, [], CommonSystem()
    for name in names:
        source, box = open(name), None
        with suppress(FileError), warnings.catch_warnings(action="ignore"):
            box = _box(source)
        if box is not None:
            system.add(name, source.head().metadata.crs)
            found[name] = box
            counts.append(source.count)
    if not found:
        return {}
    system.result()
    names, stored = list(found), np.array(list(found.values()))
    setup = _choose(names, stored, np.array(counts), open, model, request, device)

    corners = np.array([list(product(*box.T)) for box in stored])
    metric = setup.reading.metric(corners.reshape(-1, 3))
    setup = replace(setup, reading=replace(setup.reading, span=np.array(bounds(metric[:, :2]))))
    corners = in_frame(metric, setup.grid.frame).reshape(corners.shape)
    boxes = np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1)
    scene = setup.route(device).model.scene
    margin = scene.margin + 2 * setup.grid.column
    survey, tiles = uuid.uuid4(), {}
    for number, name in enumerate(names):
        gaps = _gaps(boxes, boxes[number])
        gaps[number] = np.inf
        is_near, is_reached = gaps <= margin, gaps <= margin + feature_reach(scene)
        near, far = (
            tuple(names[n] for n in np.flatnonzero(mask))
            for mask in (is_near, is_reached & ~is_near)
        )
        tiles[name] = SurveyTile(survey, setup, open, name, stored[number], near, far)
    return tiles


def _choose(
    names: list[str],
    boxes: Points,
    counts: NDArray[np.int64],
    open: Opener,
    model: ModelLike,
    request: Request,
    device: str,
) -> Setup:
    """From the largest file and those nearest to it."""
    middles = boxes.mean(axis=1)[:, :2]
    order = np.argsort(np.hypot(*(middles - middles[counts.argmax()]).T), kind="stable").tolist()
    while True:
        fitting = np.searchsorted(counts[order].cumsum(), SAMPLED_POINTS, "right")
        sampled = [names[number] for number in order[: np.clip(fitting, 1, SAMPLED_FILES)]]
        try:
            with warnings.catch_warnings(action="ignore"):
                file = FirstPass.for_context([open(name) for name in sampled])
            break
        except FileError as error:  # damage that its header did not show
            others = [number for number in order if Path(names[number]) != Path(error.path)]
            if len(others) in (0, len(order)):
                raise
            order = others
    setup = choose(file, model, request, device)
    if isinstance(setup, str):
        raise CloudError(f"the model {setup} must see a cloud whole, so it cannot take --tiles")
    return setup
