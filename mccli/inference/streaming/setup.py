"""What is chosen once for a streamed file or a whole survey, and how each chunk is prepared."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import COLOR_SPELLINGS, PointCloud, full_color, returns_of
from mccli.geometry import Points, rows_of
from mccli.inference.labelling import Request
from mccli.inference.routing import Route
from mccli.inference.scenes.bins import BinnedPoints, Grid
from mccli.inference.scenes.predict import uses_colors
from mccli.inference.scenes.tiled import can_be_tiled
from mccli.inference.segment import checked_route
from mccli.inference.streaming.first_pass import FirstPass
from mccli.metric import MetricFrame
from mccli.model.file import Model
from mccli.model.loading import ModelLike, load_model
from mccli.preprocess.outliers import HeightLimits
from mccli.preprocess.patches import dense_windows
from mccli.preprocess.prepared import PreparedCloud


@dataclass(frozen=True)
class Reading:
    """How the stored values are understood. `PreparedCloud.of` finds this for a cloud in memory."""

    frame: MetricFrame
    is_negated: bool  # z is a depth, which the frame does not know since the user gave the units
    has_returns: bool
    span: Points | None = None  # [2, 2]: the corners of a survey of several files

    @classmethod
    def of(cls, file: FirstPass, request: Request) -> "Reading":
        frame = MetricFrame.of(PointCloud(file.places, metadata=file.head.metadata))
        axes, has_returns = frame.axes, returns_of(file.sample) is not None
        if request.units != "auto" and axes and not (axes.is_angular or axes.is_geocentric):
            return cls(MetricFrame(), axes.is_depth, has_returns)
        return cls(frame, False, has_returns)

    def metric(self, xyz: Points) -> Points:
        return self.frame.apply(xyz * (1, 1, -1) if self.is_negated else xyz)


class PreparedFile:
    """Prepares every chunk of a file alike."""

    def __init__(self, file: FirstPass, reading: Reading) -> None:
        self.file, self._reading = file, reading
        self._color_names = file.sample.find_fields(COLOR_SPELLINGS) or []
        self._white = self._white_in(file.sample)
        xyz = reading.metric(file.sample.xyz).copy()
        if reading.span is not None:  # what is far depends on the survey's size, not the file's
            xyz[:, :2] = np.linspace(reading.span[0], reading.span[1], len(xyz))
        self._limits = HeightLimits.of(xyz)
        self.sample = self.with_attributes(file.sample)

    def prepared(self, chunk: PointCloud) -> PreparedCloud:
        """Without its colours and returns."""
        xyz = self._reading.metric(chunk.xyz)
        usable = self.file.usable(chunk) & ~self._limits.exclude(xyz)
        xyz = xyz if usable.all() else xyz[usable]
        is_on_map = chunk.metadata.crs is not None
        return PreparedCloud(
            usable, xyz, len(xyz), None, None, None, self._reading.frame, is_on_map
        )

    def with_attributes(self, chunk: PointCloud, has_colors: bool = True) -> PreparedCloud:
        prepared = self.prepared(chunk)
        colors = chunk.colors if has_colors and self._color_names else None
        if colors is not None and (white := self._white_in(chunk)) != self._white:
            colors = np.minimum(colors * np.float32(white / self._white), 1)
        returns = _returns(chunk) if self._reading.has_returns else None
        rows = slice(None) if prepared.finite.all() else prepared.finite
        return replace(prepared, colors=rows_of(colors, rows), returns=rows_of(returns, rows))

    def _white_in(self, chunk: PointCloud) -> int:
        return full_color([chunk[name] for name in self._color_names]) if self._color_names else 1


def _returns(chunk: PointCloud) -> NDArray[np.uint8]:
    """Also of a chunk in which every pulse had one."""
    names = chunk.find_field("return_number"), chunk.find_field("number_of_returns")
    returns = np.ones((len(chunk), 2), np.uint8)
    for column, name in enumerate(names):
        returns[:, column] = np.nan_to_num(chunk[name]).clip(0, 15) if name else 1
    return returns


@dataclass(frozen=True)
class Setup:
    """It crosses to workers, so a model that has a name or a path goes by that."""

    model: ModelLike
    request: Request
    reading: Reading
    grid: Grid
    has_colors: bool
    is_shapeless: bool
    was_chosen: bool

    def route(self, device: str) -> Route:
        network = load_model(self.model, device)
        return Route(network, self.grid.frame, self.is_shapeless, self.was_chosen)

    def binned(self, prepared: PreparedFile) -> BinnedPoints:
        binned = BinnedPoints(self.grid, self.has_colors, self.reading.has_returns)
        for chunk in prepared.file.chunks():
            rows = prepared.with_attributes(chunk, self.has_colors)
            binned.add(rows.xyz, rows.colors, rows.returns)
        return binned


def choose(file: FirstPass, model: ModelLike, request: Request, device: str) -> Setup | str:
    """The network and the frame, from samples. If that network cannot work in tiles, its name."""
    reading = Reading.of(file, request)
    request = request.declared(file.head, reading.frame)
    prepared = PreparedFile(file, reading)
    sample = prepared.sample
    pieces = (prepared.prepared(chunk).xyz for chunk in file.chunks())
    dense = dense_windows(pieces, sample.xyz, file.count, request.seed)
    taken = checked_route(replace(sample, dense=dense), model, request, device)
    network = taken.model
    if taken.frame is None or not can_be_tiled(network):
        return network.name
    return Setup(
        network if isinstance(model, Model) and not taken.was_chosen else network.name,
        request,
        reading,
        Grid.of(network.scene, taken.frame, sample.xyz),
        uses_colors(network, sample.colors),
        taken.is_shapeless,
        taken.was_chosen,
    )
