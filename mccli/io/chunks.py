"""Reads and writes LAS and LAZ a chunk at a time, for files that do not fit in memory.

source = open_chunks("tile.laz")
with write_chunks("high.laz") as target:
    for chunk in source.chunks():
        target.write(chunk.select(chunk["z"] > 100))
"""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mccli.cloud import Metadata, PointCloud
from mccli.errors import CloudError
from mccli.geometry import Points
from mccli.io import files, formats
from mccli.io.las.reader import LasReader
from mccli.io.las.writer import ChunkWriter

CHUNK_ROWS = 1_000_000  # twenty of LAZ's usual chunks, which are coded in parallel


def can_read_chunks(path: str | os.PathLike[str]) -> bool:
    """Whether it is LAS or LAZ in an ordinary file: not gzipped, and not a pipe."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with files.reading(path), open(path, "rb") as file:
        return file.read(4) == b"LASF"


class ChunkReader:
    """A file's header, and any number of passes over its points. It holds no open file."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        with files.reading(path), self.path.open("rb") as file:
            self._reader = reader = LasReader(file)
        format = "laz" if reader.header.are_points_compressed else "las"
        reader.metadata = replace(reader.metadata, format=format)

    @property
    def count(self) -> int:
        return self._reader.contents.points

    @property
    def bounds(self) -> tuple[Points, Points]:
        """The lowest and the highest x, y and z, as the header states them."""
        return self._reader.header.mins.copy(), self._reader.header.maxs.copy()

    @property
    def metadata(self) -> Metadata:
        return self._reader.metadata

    @property
    def empty(self) -> PointCloud:
        """A cloud of no rows, with the file's fields and metadata."""
        return self._reader.blank(0)

    def chunks(
        self, fields: Collection[str] | None = None, rows: int = CHUNK_ROWS
    ) -> Iterator[PointCloud]:
        """The rows in order, in at least one cloud.

        Args:
            fields: Only those of these that the file has; `()` gives coordinates alone. From
                point format 6 on, the others are not even decompressed.
            rows: The most in one cloud.
        """
        if rows < 1:
            raise ValueError("a chunk has at least one row")
        with files.reading(self.path), self.path.open("rb") as file:
            yield from self._reader.chunks(file, rows, fields)


def open_chunks(path: str | os.PathLike[str]) -> ChunkReader:
    return ChunkReader(path)


@contextmanager
def write_chunks(target: files.File, format: str | None = None) -> Iterator[ChunkWriter]:
    """Write chunks that came from LAS as one LAS or LAZ file, whole or not at all.

    The first chunk, which may be empty, gives the metadata and the fields with their types.
    """
    path = Path(target) if isinstance(target, str | os.PathLike) else None
    with files.writing(target):
        entry = files.output_format(path, format)
        if entry.module_name != "las":
            raise CloudError(f"{entry.name.upper()} cannot be written in chunks")
    with files.output_stream(target) as stream, _seekable(stream, path) as file:
        writer = ChunkWriter(file, entry.name == "laz", lambda: files.writing(target))
        yield writer
        writer.finish()


@contextmanager
def _seekable(stream: BinaryIO, path: Path | None) -> Iterator[BinaryIO]:
    """A LAS header is finished last, so a pipe or gzip gets the file from the temporary folder."""
    if path and not formats.split_name(path)[2] and stream.seekable():
        yield stream
        return
    with tempfile.TemporaryFile() as scratch:
        yield scratch
        scratch.seek(0)
        shutil.copyfileobj(scratch, stream)


def joined_chunks(chunks: Sequence[PointCloud]) -> PointCloud:
    """One cloud, with the first one's metadata and the fields that all of them have."""
    first, *others = chunks
    names = [name for name in first.fields if all(name in other for other in others)]
    fields = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in names}
    return replace(first, xyz=np.concatenate([chunk.xyz for chunk in chunks]), fields=fields)


def convert_chunks(
    source: str | os.PathLike[str], target: files.File, format: str | None = None
) -> int:
    """Copy LAS or LAZ to LAS or LAZ, and return the number of points."""
    with write_chunks(target, format) as writer:
        for chunk in open_chunks(source).chunks():
            writer.write(chunk)
    return writer.count
