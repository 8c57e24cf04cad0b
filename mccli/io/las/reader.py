"""From a LAS or LAZ file to a cloud, whole or in chunks."""

import io
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import laspy
import lazrs
import numpy as np

from mccli.cloud import COLOR_FIELDS, Column, PointCloud
from mccli.errors import CloudError
from mccli.io import notes
from mccli.io.columns import unused_name
from mccli.io.las import counts, extra_bytes, points, records
from mccli.io.las.crs import reference_system
from mccli.io.las.layout import LasLayout
from mccli.io.options import ReadOptions

_Layer = laspy.DecompressionSelection
_FLAGS = ("synthetic", "key_point", "withheld", "overlap", "scan_direction_flag")
# LAZ compresses these apart from each other, from point format 6 on.
_LAYERS = {
    **dict.fromkeys(("return_number", "number_of_returns", "scanner_channel"), _Layer.base()),
    **dict.fromkeys((*_FLAGS, "edge_of_flight_line"), _Layer.FLAGS),
    **dict.fromkeys(COLOR_FIELDS, _Layer.RGB),
    **{name.lower(): layer for name, layer in _Layer.__members__.items()},
}


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except (CloudError, Warning, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in lazrs is not an Exception
        raise CloudError(f"its LAS data is damaged or cut short ({error})") from error


class LasReader:
    """What a file's header says, and how to decode its points. It does not keep the file."""

    def __init__(self, file: BinaryIO) -> None:
        end = counts.check_records(file)
        with _damage_explained():
            file.seek(0)
            self.header = header = laspy.LasHeader.read_from(file, read_evlrs=True)
            self.contents = counts.contents(file, header, end)
            is_packed = header.are_points_compressed and self.contents.points
            self._laszip = counts.laszip_record(header) if is_packed else None
            extra_bytes.gather(header)
            self._record = header.point_format.dtype()
            layout = LasLayout(header, records.take_waveforms(file, header))
            no_data = extra_bytes.no_data_marks(header)
        noted = notes.from_lines(records.note_lines(header), self.contents.points)
        self.metadata = replace(
            noted,
            layout=layout,
            crs=reference_system(header),
            format_up=noted.format_up or "z",
            no_data=no_data,
        )
        self._dimensions: dict[str, laspy.DimensionInfo] = {}
        for own in header.point_format.dimensions:
            if own.name not in points.RAW_COORDINATES:
                self._dimensions[unused_name(own.name, [*"xyz", *self._dimensions])] = own

    def blank(self, count: int, fields: Collection[str] | None = None) -> PointCloud:
        """A cloud with those of these fields that the file has, and values yet to be filled in."""
        columns = {
            name: points.empty_column(own, count)
            for name, own in self._dimensions.items()
            if fields is None or name in fields
        }
        return PointCloud(np.empty((count, 3)), columns, None, self.metadata)

    def chunks(
        self, file: BinaryIO, rows: int, fields: Collection[str] | None = None
    ) -> Iterator[PointCloud]:
        """Clouds of at most so many rows, in order. A file without points gives one empty cloud."""
        total, step = self.contents.points, counts.BLOCK_BYTES // self._record.itemsize
        with _damage_explained():
            decoder = self._decoder(file, fields)
        for first in range(0, total or 1, rows):
            cloud = self.blank(min(rows, total - first), fields)
            for start in range(0, len(cloud), step):
                block = slice(start, start + step)
                columns = {self._dimensions[n].name: v[block] for n, v in cloud.fields.items()}
                with _damage_explained():
                    packed = self._records(file, decoder, len(cloud.xyz[block]))
                    points.unpack(packed, self.header, cloud.xyz[block], columns)
            yield cloud

    def _decoder(self, file: BinaryIO, fields: Collection[str] | None) -> Any:
        file.seek(self.header.offset_to_point_data)
        if self._laszip is None:
            return None
        layers = _Layer.base() | _Layer.Z
        for name, own in self._dimensions.items():
            if fields is None or name in fields:
                is_known = own.is_standard
                layers |= (
                    _LAYERS.get(name, _Layer.WAVEPACKET) if is_known else _Layer.ALL_EXTRA_BYTES
                )
        is_parallel = self.contents.is_parallel
        kind = lazrs.ParLasZipDecompressor if is_parallel else lazrs.LasZipDecompressor
        return kind(file, self._laszip, layers.to_lazrs())

    def _records(self, file: BinaryIO, decoder: Any, count: int) -> Column:
        size = count * self._record.itemsize
        if decoder is None:
            return np.frombuffer(file.read(size), self._record, count)
        decoded = np.zeros(size, np.uint8)
        decoder.decompress_many(decoded)
        return decoded.view(self._record)


def read(data: bytes, options: ReadOptions) -> PointCloud:
    file = io.BytesIO(data)
    reader = LasReader(file)
    return next(reader.chunks(file, reader.contents.points or 1))
