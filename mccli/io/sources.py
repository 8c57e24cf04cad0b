"""The inputs of a function that makes one result of many clouds, files or folders."""

import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from mccli.cloud import CloudLike, PointCloud, as_cloud
from mccli.crs import ReferenceSystem
from mccli.errors import CloudError, FileError, warn
from mccli.io import files
from mccli.io.folders import clouds_under

if TYPE_CHECKING:  # laspy is slow to load
    from mccli.io.chunks import ChunkReader


class Source:
    """A cloud, a stream or a file. A LAS or LAZ file is read in chunks, and any other whole."""

    def __init__(self, given: Any, name: str, **read_options: Any) -> None:
        self._given, self.name, self._options = given, name, read_options
        self._cloud: PointCloud | None = None
        self._is_path = isinstance(given, str | os.PathLike)
        self.count = 0  # its rows, once it is opened

    @property
    def is_chunked(self) -> bool:
        from mccli.io.chunks import can_read_chunks

        may_be_las = self._is_path and self._options.get("format") in (None, "las", "laz")
        return may_be_las and can_read_chunks(self._given)

    @cached_property
    def reader(self) -> "ChunkReader | None":
        from mccli.io.chunks import open_chunks

        if not self.is_chunked:
            return None
        reader = open_chunks(self._given)
        self.count = reader.count
        return reader

    def whole(self) -> PointCloud:
        """It is kept until `release`."""
        if self._cloud is None:
            is_file = self._is_path or hasattr(self._given, "read")
            read = files.read if is_file else as_cloud
            self._cloud = read(self._given, **self._options)
            self.count = len(self._cloud)
        return self._cloud

    def release(self) -> None:
        self._cloud = None

    def head(self) -> PointCloud:
        """A cloud with its fields and metadata, which may lack the rows."""
        return self.reader.empty if self.reader else self.whole()

    def chunks(self, fields: Collection[str] | None = None, **size: int) -> Iterable[PointCloud]:
        """With at least these fields, where it has them. `rows` bounds a chunk of LAS."""
        return self.reader.chunks(fields, **size) if self.reader else [self.whole()]

    @contextmanager
    def named(self) -> Iterator[None]:
        """Puts its name before errors and warnings about a cloud."""
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                yield
        except CloudError as error:
            raise FileError(self.name, str(error)) from error
        finally:
            for category, message in dict.fromkeys((w.category, str(w.message)) for w in caught):
                warnings.warn(f"{self.name}: {message}", category, stacklevel=3)


SourceLike: TypeAlias = CloudLike | files.File | Source


def as_sources(given: SourceLike | Iterable[SourceLike]) -> list[Source]:
    """Of one input or several. A folder stands for the clouds in it."""
    is_one = isinstance(given, Source | PointCloud | str | os.PathLike) or hasattr(given, "read")
    is_one |= isinstance(given, np.ndarray) and given.ndim < 3
    items: list[Any] = [given] if is_one or not isinstance(given, Iterable) else list(given)
    sources = []
    for number, item in enumerate(items, 1):
        if isinstance(item, str | os.PathLike):
            paths = clouds_under(Path(item)) if os.path.isdir(item) else [item]
            if not paths:
                raise FileError(item, "the folder holds no file in a format that mccli reads")
            sources += [Source(path, str(path)) for path in paths]
        else:
            sources.append(item if isinstance(item, Source) else Source(item, f"input {number}"))
    if not sources:
        raise ValueError("give at least one cloud")
    return sources


class CommonSystem:
    """The reference system of some inputs. One that names none is taken to be in the others'."""

    def __init__(self) -> None:
        self._first: tuple[str, ReferenceSystem] | None = None
        self._without: list[str] = []

    def add(self, name: str, system: ReferenceSystem | None) -> None:
        if system is None:
            self._without.append(name)
        elif self._first is None:
            self._first = name, system
        elif not _is_same(system, self._first[1]):
            own, other = _title(system), _title(self._first[1])
            other = other if other != own else "another of that name"
            raise FileError(
                name,
                f"its reference system is {own}, and that of {self._first[0]} is {other}: "
                "project them to one first",
            )

    def result(self) -> ReferenceSystem | None:
        if self._first and self._without:
            warn(f"{some_of(self._without)}: no reference system, so {self._first[0]}'s is used")
        return self._first[1] if self._first else None


def some_of(names: list[str]) -> str:
    return names[0] + (f" and {len(names) - 1:,} more" if names[1:] else "")


def _title(system: ReferenceSystem) -> str:
    return axes.name if (axes := system.axes()) else "not understood"


def _is_same(one: ReferenceSystem, other: ReferenceSystem) -> bool:
    """Programs spell one system in many ways."""
    if one == other:
        return True
    if not (one.axes() and other.axes() and one.wkt() and other.wkt()):
        return False
    import pyproj

    def parts(system: ReferenceSystem) -> list[Any]:
        whole = pyproj.CRS(system.wkt())
        return [
            part.source_crs if part.is_bound else part for part in whole.sub_crs_list or [whole]
        ]

    first, second = parts(one), parts(other)
    return len(first) == len(second) and all(
        a.equals(b, ignore_axis_order=True) or (a.to_epsg() or 0) == b.to_epsg()
        for a, b in zip(first, second, strict=True)
    )
