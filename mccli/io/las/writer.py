"""From a cloud to a LAS or LAZ file."""

import copy
import io
from dataclasses import replace
from typing import BinaryIO

import laspy
import numpy as np

from mccli.cloud import COLOR_FIELDS, Column, PointCloud
from mccli.errors import CloudError, warn
from mccli.io import colors, columns, notes
from mccli.io.las import reader, records
from mccli.io.las.crs import PROJECTION_USER, WKT_RECORD
from mccli.io.las.fields import place_fields, under_las_names, with_las_intensity
from mccli.io.las.layout import RAW_COORDINATES, LasLayout
from mccli.io.las.scale import choose_scale, rounding, to_steps
from mccli.io.options import ReadOptions, WriteOptions
from mccli.progress import log

_WITH_COLOR = {0: 2, 1: 3, 4: 5, 6: 7, 9: 10}  # point formats
_ROWS_IN_CACHE = 1 << 14  # every field takes a pass over the records


class _Points(laspy.PackedPointRecord):  # type: ignore[misc]
    def memoryview(self) -> memoryview:
        """As plain bytes, since Python's buffers refuse a field whose name has a colon."""
        return memoryview(self.array.view(np.uint8))


def write(cloud: PointCloud, stream: BinaryIO, options: WriteOptions) -> None:
    finite = cloud.finite()
    if not finite.all():
        warn(f"LAS cannot hold the {(~finite).sum():,} rows that are not finite: left out")
        cloud = cloud.select(finite)
    layout = _layout(cloud)
    cloud, header = _like_source(cloud, layout) if layout else _afresh(cloud)
    if not layout or rounding(cloud.xyz, header.scales, header.offsets) > 0:
        choose_scale(cloud, header)
    records.replace_notes(header, notes.to_lines(cloud.metadata))
    records.check_waveforms(header, layout.waveforms if layout else b"")
    described = records.descriptions(header)
    fields = place_fields(columns.of_kinds(cloud.fields, "fiub", "las"), header)

    points, xyz = laspy.ScaleAwarePointRecord.zeros(len(cloud), header=header), cloud.xyz
    for start in range(0, len(cloud), _ROWS_IN_CACHE):
        rows = slice(start, start + _ROWS_IN_CACHE)
        block = points[rows]
        for axis, name in enumerate(RAW_COORDINATES):
            steps = to_steps(xyz[rows, axis], header.scales[axis], header.offsets[axis])
            block[name] = steps.astype(np.int32)
        for name, values in fields.items():
            block[name] = values[rows]
    records.describe_extra_bytes(header, points.array, described)
    stream.write(
        _file(header, points.array, layout.waveforms if layout else b"", options.format == "laz")
    )


def empty_file(layout: LasLayout) -> bytes:
    header = _writable(layout.header)
    records.replace_notes(header, [])
    rows = np.empty(0, header.point_format.dtype())
    records.describe_extra_bytes(header, rows, records.descriptions(header))
    return bytes(_file(header, rows, layout.waveforms, False))


def _file(header: laspy.LasHeader, rows: Column, waveforms: bytes, compress: bool) -> memoryview:
    # laspy seeks back to finish the header, which a pipe does not allow.
    file, has_date = io.BytesIO(), header.creation_date is not None
    with laspy.LasWriter(
        file, header, compress, closefd=False, encoding_errors="replace"
    ) as writer:
        writer.write_points(_Points(rows, header.point_format))
        if header.version.minor >= 4 and header.evlrs:
            writer.write_evlrs(header.evlrs)
    if compress and header.point_format.id in (9, 10):
        _check_compression(file, rows)
    if waveforms:
        records.append_waveforms(file, header, waveforms)
    if not has_date:
        file.getbuffer()[90:94] = bytes(4)  # today's date would make the bytes differ by the day
    return file.getbuffer()


def _check_compression(file: io.BytesIO, rows: Column) -> None:
    """lazrs can garble the waveform fields of points from several scanner channels."""
    file.seek(0)
    again = laspy.read(file, closefd=False).points.array
    if not np.array_equal(again.view(np.uint8), rows.view(np.uint8)):
        raise CloudError("compression would damage its waveform fields: write it as LAS")


def _layout(cloud: PointCloud) -> LasLayout | None:
    layout = cloud.metadata.layout
    if layout and not isinstance(layout, LasLayout) and (carried := layout.las_header()):
        try:
            layout = reader.read(carried, ReadOptions("las")).metadata.layout
        except CloudError:
            warn("the LAS header that the input carries is damaged: a new one is made")
    return layout if isinstance(layout, LasLayout) else None


def _writable(header: laspy.LasHeader) -> laspy.LasHeader:
    header = copy.deepcopy(header)
    if header.version.minor == 0 or (header.version.minor == 1 and header.point_format.id > 1):
        header.version = laspy.header.Version(1, 2)
        header.extra_vlr_bytes = b""  # 1.0 marks the start of the points
    return header


def _like_source(cloud: PointCloud, layout: LasLayout) -> tuple[PointCloud, laspy.LasHeader]:
    header, names = _writable(layout.header), colors.color_names(cloud)
    number = header.point_format.id
    if names is None or set(names) <= set(header.point_format.extra_dimension_names):
        return cloud, header
    if number in _WITH_COLOR and cloud.metadata.painted:
        log.info(
            "point format %d has no colours, so the labels' are left out: --colorize adds them",
            number,
        )
        return replace(
            cloud, fields={k: v for k, v in cloud.fields.items() if k not in names}
        ), header
    if number in _WITH_COLOR:
        log.info("point format %d has no colours, so it becomes %d", number, _WITH_COLOR[number])
        colored = laspy.PointFormat(_WITH_COLOR[number])
        colored.dimensions.extend(header.point_format.extra_dimensions)
        version = max(header.version, laspy.header.Version(1, 2))
        kept = list(header.vlrs)  # laspy would describe the extra bytes anew
        header.set_version_and_point_format(version, colored)
        header.vlrs[:] = kept
    is_deep = all(cloud[name].dtype == np.uint16 for name in names)
    return cloud if is_deep else colors.rounded_to(cloud, 65535, "las"), header


def _afresh(cloud: PointCloud) -> tuple[PointCloud, laspy.LasHeader]:
    fields = under_las_names(colors.rounded_to(cloud, 65535, "las").fields)
    fields = with_las_intensity(fields, cloud.metadata.format == "pts")
    single = dict.fromkeys(("return_number", "number_of_returns"), np.ones(len(cloud), "u1"))
    point_format = (8 if "nir" in fields else 7) if fields.keys() >= set(COLOR_FIELDS) else 6
    header = laspy.LasHeader(version="1.4", point_format=point_format)
    header.generating_software, header.creation_date = "mccli", None
    header.global_encoding.wkt = True
    if system := cloud.metadata.crs:
        if wkt := system.wkt():
            header.vlrs.append(laspy.VLR(PROJECTION_USER, WKT_RECORD, "WKT", wkt.encode() + b"\0"))
        else:
            warn("the input's reference system cannot be put as WKT, which LAS needs: left out")
    return replace(cloud, fields=single | fields), header
