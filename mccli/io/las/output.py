"""Writes a header, packed points and trailing records as one LAS or LAZ file."""

import copy
import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, BinaryIO

import laspy
import lazrs
import numpy as np

from mccli.cloud import Column
from mccli.errors import CloudError
from mccli.io.las import counts, records
from mccli.io.las.crs import declare_wkt
from mccli.io.las.extra_bytes import Descriptions, descriptions

_DATE_AT = 90


class _Points(laspy.PackedPointRecord):  # type: ignore[misc]
    def memoryview(self) -> memoryview:
        """As plain bytes, since Python's buffers refuse a field whose name has a colon."""
        return memoryview(self.array.view(np.uint8))


class _Watched:
    """A file for lazrs, which would turn a full disk or Ctrl-C into 'failed to call write'."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._failure: BaseException | None = None

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._file, name)

        def call(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except BaseException as error:
                self._failure = error
                raise

        return call

    @contextmanager
    def true_errors(self) -> Iterator[None]:
        try:
            yield
        except (lazrs.LazrsError, laspy.LaspyException, UnicodeError) as error:
            raise self._failure or CloudError(f"it cannot be written as LAS ({error})") from error


class LasOutput:
    """`file` is empty and can seek, since the header is finished last."""

    def __init__(
        self, file: BinaryIO, header: laspy.LasHeader, described: Descriptions, compress: bool
    ) -> None:
        self._file, self._watched, self._described = file, _Watched(file), described
        self._has_date = header.creation_date is not None
        # lazrs can garble the waveform fields of points from several scanner channels.
        self._checksum = 0 if compress and header.point_format.id in (9, 10) else None
        described.put_in(header)
        backend = laspy.LazBackend.LazrsParallel if compress else None
        with self._watched.true_errors():
            self._writer = laspy.LasWriter(
                self._watched, header, compress, backend, closefd=False, encoding_errors="replace"
            )

    def write(self, packed: Column) -> None:
        self._described.grow(packed)
        if self._checksum is not None:
            self._checksum = zlib.crc32(packed.view(np.uint8).data, self._checksum)
        with self._watched.true_errors():
            self._writer.write_points(_Points(packed, self._writer.header.point_format))

    def finish(self, waveforms: bytes) -> None:
        header = self._writer.header
        self._described.put_in(header)
        with self._watched.true_errors():
            if header.version.minor >= 4 and header.evlrs:
                self._writer.write_evlrs(records.TrailingRecords(header.evlrs))
            self._writer.close()
        if self._checksum is not None and self._checksum != self._checksum_read_back():
            raise CloudError("compression would damage its waveform fields: write it as LAS")
        if waveforms:
            records.append_waveforms(self._file, header, waveforms)
        if not self._has_date:  # today's would make the bytes differ by the day
            self._file.seek(_DATE_AT)
            self._file.write(struct.pack("<I", 0))

    def _checksum_read_back(self) -> int:
        self._file.flush()
        checksum, file = 0, self._file
        with nullcontext(file) if file.readable() else open(file.name, "rb") as again:
            again.seek(0)
            reader = laspy.open(again, closefd=False)
            for block in reader.chunk_iterator(
                counts.BLOCK_BYTES // reader.header.point_format.size
            ):
                checksum = zlib.crc32(block.array.view(np.uint8), checksum)
        return checksum


def writable(header: laspy.LasHeader) -> laspy.LasHeader:
    """A copy, mended where the source broke the specification."""
    header = copy.deepcopy(header)
    if header.version.minor == 0 or (header.version.minor == 1 and header.point_format.id > 1):
        header.version = laspy.header.Version(1, 2)
        header.extra_vlr_bytes = b""  # 1.0 marks the start of the points
    declare_wkt(header)
    return header


def empty_file(header: laspy.LasHeader, waveforms: bytes) -> bytes:
    file, header = io.BytesIO(), writable(header)
    records.replace_notes(header, [])
    LasOutput(file, header, Descriptions(header, descriptions(header), {}), False).finish(waveforms)
    return file.getvalue()
