"""Opens files and streams, and hands their bytes to the right format."""

import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, TypeAlias, cast

from mccli.cloud import CloudLike, PointCloud, as_cloud
from mccli.crs import CRS_NAME
from mccli.errors import CloudError, FileError, warn
from mccli.io import formats
from mccli.io.atomic import describe, whole_file
from mccli.io.columns import with_usual_normals
from mccli.io.options import ReadOptions, WriteOptions
from mccli.memory import memory_bytes

File: TypeAlias = str | os.PathLike[str] | BinaryIO

MOST_POINTS = 2**31 - 1


def read(
    source: File, *, format: str | None = None, columns: str | list[str] | None = None
) -> PointCloud:
    """Read a cloud or a mesh from a path or a binary stream.

    The content decides the format, then the extension. `columns` names the columns of a text
    file or a plain array, as in "x,y,z,intensity"; "_" skips one.
    """
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    names = columns.replace(",", " ").split() if isinstance(columns, str) else columns
    with reading(source):
        data = _unzipped(path.read_bytes() if path else cast(BinaryIO, source).read())
        entry = formats.named(format) if format else _recognise(data, path)
        cloud: PointCloud = entry.module.read(
            data, ReadOptions(entry.name, tuple(names) if names else None)
        )
        if len(cloud) > MOST_POINTS:
            raise CloudError(f"it has more than the limit of {MOST_POINTS:,} points")
    cloud.metadata = replace(cloud.metadata, format=entry.name)
    return cloud


def _name_of(file: File) -> str:
    return str(
        Path(file) if isinstance(file, str | os.PathLike) else getattr(file, "name", "<stream>")
    )


@contextmanager
def reading(source: File) -> Iterator[None]:
    """Give failures the file's name."""
    try:
        yield
    except OSError as error:
        raise FileError(_name_of(source), describe(error)) from error
    except CloudError as error:
        raise FileError(_name_of(source), str(error)) from error


@contextmanager
def writing(target: File) -> Iterator[None]:
    """Give failures the file's name. `whole_file` does so for those of the system."""
    try:
        yield
    except CloudError as error:
        raise FileError(_name_of(target), str(error)) from error


def _unzipped(data: bytes) -> bytes:
    if data[:3] == b"\x1f\x8b\x08":
        blocks, size = [], 0
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
                while block := stream.read(1 << 24):
                    blocks.append(block)
                    size += len(block)
                    if size > memory_bytes() // 3:
                        raise CloudError("unzipped, it is too large for this machine's memory")
        except (OSError, EOFError, zlib.error) as error:
            raise CloudError(f"its gzip data is damaged or cut short ({error})") from error
        data = b"".join(blocks)
    if not data:
        raise CloudError("it is empty")
    return data


def _recognise(data: bytes, path: Path | None) -> formats.Format:
    entry = formats.by_content(data) or (path and formats.by_extension(path))
    if entry:
        return entry
    from mccli.io import kitti

    return formats.FORMATS["bin" if path is None and kitti.value_type(data) is not None else "xyz"]


def output_format(path: Path | None, format: str | None) -> formats.Format:
    """The format named, else the extension's. A stream's is PLY."""
    if format or path is None:
        entry: formats.Format | None = formats.named(format or "ply")
    else:
        entry = formats.by_extension(path)
    choices = ", ".join(formats.WRITABLE)
    if entry is None:
        raise CloudError(f"its extension names no format; use one of {choices}")
    if not entry.writable:
        raise CloudError(f"{entry.name.upper()} can be read but not written; use one of {choices}")
    return entry


def write(
    cloud: CloudLike, target: File, *, format: str | None = None, encoding: str | None = None
) -> None:
    """Write a cloud to a path, whole or not at all, or to a binary stream.

    The extension decides the format, and `.gz` compresses it. `encoding` is "binary", "ascii",
    "big-endian" (PLY) or "compressed" (PCD). What the format cannot hold is named in a warning.
    """
    cloud = as_cloud(cloud)
    path = Path(target) if isinstance(target, str | os.PathLike) else None
    with writing(target):
        entry = output_format(path, format)
        if encoding not in (None, *entry.encodings):
            raise CloudError(
                f"{entry.name.upper()} is {' or '.join(entry.encodings)}, not {encoding}"
            )
        _warn_of_losses(cloud, entry)
        if entry.module_name != "las":  # which keeps the names of its source
            cloud = with_usual_normals(cloud)
        with output_stream(target) as stream:
            entry.module.write(cloud, stream, WriteOptions(entry.name, encoding))


@contextmanager
def output_stream(target: File) -> Iterator[BinaryIO]:
    """A path's file appears whole or not at all, and is gzipped if its name says so."""
    if not isinstance(target, str | os.PathLike):
        yield target
        return
    path = Path(target)
    if path.name.lower().endswith(".copc.laz"):
        warn(f"{path.name} is plain LAZ, whatever its name: mccli writes no COPC index")
    with whole_file(path) as stream:
        if formats.split_name(path)[2]:
            with gzip.GzipFile("", "wb", 4, stream, mtime=0) as zipped:
                yield cast(BinaryIO, zipped)
        else:
            yield stream


def _warn_of_losses(cloud: PointCloud, entry: formats.Format) -> None:
    lost = ["faces"] if cloud.is_mesh and entry.name != "ply" else []
    layout, source = cloud.metadata.layout, formats.FORMATS.get(cloud.metadata.format or "")
    is_carried = source and source.module_name == "las" and entry.name == "ply"
    if layout and not (is_carried or (source and source.module_name == entry.module_name)):
        lost += layout.extras()
    lost = [name for name in lost if name != CRS_NAME]
    if cloud.metadata.crs and not entry.holds_crs:
        lost.append(CRS_NAME)
    if lost:
        warn(f"{entry.name.upper()} cannot hold the input's {', '.join(lost)}: left out")
