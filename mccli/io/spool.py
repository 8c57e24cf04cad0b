"""Arrays set aside under keys: in memory while they are few, and then in a temporary file."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mccli.cloud import Column, PointCloud
from mccli.errors import FileError
from mccli.io.atomic import describe

MOST_BYTES_IN_MEMORY = 32 << 20

Key = TypeVar("Key")


class Spool(Generic[Key]):
    def __init__(self, dtype: DTypeLike, most_bytes: int | None = None) -> None:
        self._dtype = np.dtype(dtype)
        self._file = tempfile.SpooledTemporaryFile(most_bytes or MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._spans: dict[Key, list[tuple[int, int]]] = {}
        self._reading = threading.Lock()  # several threads may read at once
        weakref.finalize(self, self._file.close)

    def __contains__(self, key: Key) -> bool:
        return key in self._spans

    def __iter__(self) -> Iterator[Key]:
        return iter(self._spans)

    def add(self, key: Key, rows: NDArray[Any]) -> None:
        data = np.ascontiguousarray(rows, self._dtype).reshape(-1).view(np.uint8).data
        try:
            start = self._file.seek(0, 2)
            self._file.write(data)
            self._file.flush()  # or a full disk would show only in a later read
        except OSError as error:
            cause = f"cannot write a temporary file: {describe(error)}; TMPDIR names another folder"
            raise FileError(tempfile.gettempdir(), cause) from error
        self._spans.setdefault(key, []).append((start, len(data)))

    def parts(self, key: Key) -> Iterator[NDArray[Any]]:
        """What was added under the key, one flat array at a time."""
        for start, size in self._spans.get(key, ()):
            with self._reading:
                self._file.seek(start)
                data = self._file.read(size)
            yield np.frombuffer(data, self._dtype)

    def read(self, key: Key) -> NDArray[Any]:
        parts = list(self.parts(key)) or [np.empty(0, self._dtype)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


class SpooledChunks:
    """Decoded chunks under names, which come back far faster than from LAZ."""

    def __init__(self) -> None:
        self._spool: Spool[tuple[str, int, str]] = Spool(np.uint8)
        self._blanks: dict[str, list[PointCloud]] = {}
        self.counts: dict[str, int] = {}  # of rows

    def add(self, chunk: PointCloud, name: str = "") -> None:
        blanks = self._blanks.setdefault(name, [])
        for field, values in [("x", chunk.xyz), *chunk.fields.items()]:
            self._spool.add((name, len(blanks), field), np.ascontiguousarray(values).view(np.uint8))
        empty = {field: values[:0].copy() for field, values in chunk.fields.items()}
        blanks.append(replace(chunk, xyz=np.empty((0, 3)), fields=empty))
        self.counts[name] = self.counts.get(name, 0) + len(chunk)

    def chunks(self, name: str = "") -> Iterator[PointCloud]:
        for number, blank in enumerate(self._blanks.get(name, ())):
            fields = {
                field: self._read((name, number, field), like)
                for field, like in [("x", blank.xyz), *blank.fields.items()]
            }
            yield replace(blank, xyz=fields.pop("x"), fields=fields)

    def _read(self, key: tuple[str, int, str], like: Column) -> Column:
        return self._spool.read(key).view(like.dtype).reshape(-1, *like.shape[1:])
