"""From a cloud, or from its chunks, to a LAS or LAZ file."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import BinaryIO

import laspy
import numpy as np
from numpy.typing import NDArray

from mccli.cloud import COLOR_FIELDS, Column, PointCloud
from mccli.errors import CloudError, plural, warn
from mccli.io import colors, columns, notes
from mccli.io.las import counts, extra_bytes, points, records, scale
from mccli.io.las.crs import set_wkt
from mccli.io.las.fields import (
    as_in_source,
    fits,
    place_fields,
    under_las_names,
    with_las_intensity,
)
from mccli.io.las.layout import LasLayout
from mccli.io.las.output import LasOutput, writable
from mccli.io.las.reader import LasReader
from mccli.io.options import WriteOptions
from mccli.progress import log

_WITH_COLOR = {0: 2, 1: 3, 4: 5, 6: 7, 9: 10}  # point formats


def write(cloud: PointCloud, stream: BinaryIO, options: WriteOptions) -> None:
    cloud = _storable(cloud)
    source = _layout(cloud)
    cloud, layout = (cloud, _like_source(cloud, source)) if source else _afresh(cloud)
    header = layout.header
    if not source or scale.rounding(cloud.xyz, header.scales, header.offsets):
        scale.choose_scale(cloud.xyz, header)
    file, fields = io.BytesIO(), _fields(cloud, header)  # a pipe cannot seek back to the header
    encoder = _Encoder(file, layout, replace(cloud, fields=fields), options.format == "laz")
    encoder.write(cloud.xyz, fields)
    encoder.finish()
    stream.write(file.getbuffer())


class ChunkWriter:
    """Takes the chunks of a cloud that came from LAS. The first settles the header."""

    def __init__(
        self, file: BinaryIO, compress: bool, errors: Callable[[], AbstractContextManager[None]]
    ) -> None:
        """`errors` gives failures the file's name, which the caller's own must not get."""
        self._file, self._compress, self._errors = file, compress, errors
        self._encoder: _Encoder | None = None
        self._moved = 0.0
        self.count = 0

    def write(self, chunk: PointCloud) -> None:
        with self._errors():
            if self._encoder is None:
                if (source := _layout(chunk)) is None:
                    raise CloudError("only a cloud that came from LAS can be written in chunks")
                layout = _like_source(chunk, source)
                model = replace(chunk, fields=_fields(chunk, layout.header))
                self._encoder = _Encoder(
                    self._file, layout, model, self._compress, more_follow=True
                )
            header = self._encoder.header
            self._moved = max(self._moved, scale.rounding(chunk.xyz, header.scales, header.offsets))
            if self._moved == np.inf:
                raise CloudError("a point lies beyond what the first chunk's scale and offset hold")
            self._encoder.write(chunk.xyz, _fields(chunk, header))
        self.count += len(chunk)

    def finish(self) -> None:
        if self._encoder is None:
            raise ValueError("write at least one chunk, which may be empty")
        with self._errors():
            scale.warn_of_rounding(self._encoder.header, self._moved)
            self._encoder.finish()


class _Encoder:
    """Makes the layout's header fit the fields of `model`, and then packs rows like them."""

    def __init__(
        self,
        file: BinaryIO,
        layout: LasLayout,
        model: PointCloud,
        compress: bool,
        *,
        more_follow: bool = False,
    ) -> None:
        self.header, self._waveforms, self._names = (
            layout.header,
            layout.waveforms,
            set(model.fields),
        )
        about = model.metadata
        up = notes.up_lines(about) if about.format_up != "z" else []
        records.replace_notes(self.header, notes.to_lines(about) + up)
        records.check_waveforms(self.header, layout.waveforms)
        before = extra_bytes.descriptions(self.header)
        self._sources = place_fields(model.fields, self.header, more_follow=more_follow)
        marks = {
            name: about.no_data[own] for name, own in self._sources.items() if own in about.no_data
        }
        described = extra_bytes.Descriptions(self.header, before, marks)
        self._output = LasOutput(file, self.header, described, compress)

    def write(self, xyz: Column, fields: dict[str, Column]) -> None:
        if differing := sorted(self._names ^ fields.keys()):
            raise CloudError(f"only some of its chunks have the field '{differing[0]}'")
        whole = set(self._sources.values())
        fields = fields | columns.flattened({n: v for n, v in fields.items() if n not in whole})
        placed = {name: fields[own] for name, own in self._sources.items()}
        point_format = self.header.point_format
        for name, values in placed.items():
            if not fits(values, point_format.dimension_by_name(name)):
                raise CloudError(
                    f"'{name}' has values that the type in its first chunk cannot hold"
                )
        step = counts.BLOCK_BYTES // point_format.size
        for start in range(0, len(xyz), step):
            block = {name: values[start : start + step] for name, values in placed.items()}
            self._output.write(points.pack(xyz[start : start + step], block, self.header))

    def finish(self) -> None:
        self._output.finish(self._waveforms)


def _no_data_rows(finite: PointCloud) -> NDArray[np.bool_]:
    if isinstance(finite.metadata.layout, LasLayout):
        return np.zeros(len(finite), np.bool_)
    return scale.no_data_rows(finite.xyz)


def storable_count(cloud: PointCloud) -> int:
    """How many of its rows a LAS file gets."""
    places = PointCloud(cloud.xyz, metadata=cloud.metadata)
    if not (finite := places.finite()).all():
        places = places.select(finite)
    return int(np.count_nonzero(~_no_data_rows(places)))


def _storable(cloud: PointCloud) -> PointCloud:
    finite = cloud.finite()
    if not finite.all():
        warn(f"LAS cannot hold the {(~finite).sum():,} rows that are not finite: left out")
        cloud = cloud.select(finite)
    if (marked := _no_data_rows(cloud)).any():
        mark = max(cloud.xyz[marked.argmax()], key=abs)
        warn(
            f"LAS cannot hold the {plural(int(marked.sum()), 'row')} at {mark:g} or the like, "
            "which stands for no data: left out"
        )
        cloud = cloud.select(~marked)
    return cloud


def _layout(cloud: PointCloud) -> LasLayout | None:
    layout = cloud.metadata.layout
    if layout and not isinstance(layout, LasLayout) and (carried := layout.las_header()):
        try:
            layout = LasReader(io.BytesIO(carried)).metadata.layout
        except CloudError:
            warn("the LAS header that the input carries is damaged: a new one is made")
    return layout if isinstance(layout, LasLayout) else None


def _standard_colors(cloud: PointCloud, header: laspy.LasHeader) -> list[str]:
    """The names of the colours, unless they are among the extra fields."""
    names = colors.color_names(cloud) or []
    return [] if set(names) <= set(header.point_format.extra_dimension_names) else names


def _fields(cloud: PointCloud, header: laspy.LasHeader) -> dict[str, Column]:
    names = _standard_colors(cloud, header)
    if header.point_format.id in _WITH_COLOR:  # so they are unasked paint
        cloud = replace(cloud, fields={k: v for k, v in cloud.fields.items() if k not in names})
    elif any(cloud[name].dtype != np.uint16 for name in names):
        cloud = colors.rounded_to(cloud, 65535, "las")
    numbers = as_in_source(columns.of_kinds(cloud.fields, "fiub", "las"), header)
    return {name: columns.plain_number(values) for name, values in numbers.items()}


def _like_source(cloud: PointCloud, source: LasLayout) -> LasLayout:
    header = writable(source.header)
    number = header.point_format.id
    if number in _WITH_COLOR and _standard_colors(cloud, header):
        if cloud.metadata.painted:
            log.info(
                "point format %d has no colours, so the labels' are left out: --colorize adds them",
                number,
            )
        else:
            log.info(
                "point format %d has no colours, so it becomes %d", number, _WITH_COLOR[number]
            )
            _add_colors(header)
    return replace(source, header=header)


def _add_colors(header: laspy.LasHeader) -> None:
    colored = laspy.PointFormat(_WITH_COLOR[header.point_format.id])
    colored.dimensions.extend(header.point_format.extra_dimensions)
    kept = list(header.vlrs)  # laspy would describe the extra bytes anew
    header.set_version_and_point_format(max(header.version, laspy.header.Version(1, 2)), colored)
    header.vlrs[:] = kept


def _afresh(cloud: PointCloud) -> tuple[PointCloud, LasLayout]:
    cloud = columns.with_usual_normals(colors.rounded_to(cloud, 65535, "las"))
    fields = with_las_intensity(under_las_names(cloud.fields), cloud.metadata.format == "pts")
    single = dict.fromkeys(("return_number", "number_of_returns"), np.ones(len(cloud), "u1"))
    point_format = (8 if "nir" in fields else 7) if fields.keys() >= set(COLOR_FIELDS) else 6
    header = laspy.LasHeader(version="1.4", point_format=point_format)
    header.generating_software, header.creation_date = "mccli", None
    header.global_encoding.wkt = True
    if system := cloud.metadata.crs:
        if wkt := system.wkt():
            set_wkt(header, wkt)
        else:
            warn("the input's reference system cannot be put as WKT, which LAS needs: left out")
    return replace(cloud, fields=single | fields), LasLayout(header)
