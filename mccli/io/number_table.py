"""Rows of numbers whose count a header gives, as in PLY, PCD, OFF and PTX."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from mccli.cloud import Column
from mccli.errors import CloudError, warn
from mccli.ext.text_rows import format_rows, parse_rows
from mccli.geometry import spread_rows
from mccli.io.columns import BLOCK_ROWS

_WORD = re.compile(rb"\S+")
_ROW = re.compile(rb"(?im)^[ \t]*(?:[-+.\d]|nan\b|inf\b)\S*(?:[ \t]+(?:[-+.\d]|nan\b|inf\b)\S*){2}")
_WINDOWS_NAN = re.compile(rb"(?i)[-+]?1\.#(?:qnan|snan|ind)0*|[-+]?nan\(\w*\)")


def line_at(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1


def with_line_feeds(data: bytes) -> bytes:
    return (
        data.replace(b"\r", b"\n") if b"\n" not in data[-4096:] and b"\r" in data[-4096:] else data
    )


class Words:
    """Reads numbers one at a time, wherever the lines break."""

    def __init__(self, data: bytes, start: int, subject: str) -> None:
        self._data, self._subject = data, subject
        self._matches: Iterator[re.Match[bytes]] = _WORD.finditer(data, start)
        self.position = start

    def number(self, dtype: np.dtype[Any]) -> float:
        match = next(self._matches, None)
        if match is None:
            raise CloudError(
                f"it is truncated: it ends before the {self._subject} that it announces"
            )
        self.position, word = match.end(), match[0]
        try:
            if dtype.kind == "f":
                return np.nan if _WINDOWS_NAN.fullmatch(word) else float(word.replace(b",", b"."))
            value = int(word) if word.lstrip(b"+-").isdigit() else float(word)
            limits = np.iinfo(dtype)
            if limits.min <= value <= limits.max and value == int(value):
                return int(value)
        except ValueError:
            pass
        text = word[:40].decode(errors="replace")
        raise CloudError(
            f"line {line_at(self._data, match.start())}: {text!r} is not a valid {dtype}"
        )


def cast_exactly(values: Column, dtype: np.dtype[Any]) -> Column | None:
    with np.errstate(invalid="ignore", over="ignore"):
        cast = values.astype(dtype, copy=False)
    return cast if dtype.kind == "f" or (cast == values).all() else None


def loses_digits(values: Column) -> bool:
    """Whether float32 would cost these numbers digits that matter, as it does map coordinates."""
    sample = spread_rows(values, 20_000) if len(values) else values
    sample = sample[np.abs(sample) < 1e38]
    if not len(sample):
        return False
    errors = np.abs(sample.astype(np.float32) - sample)
    matters = errors > max(1e-6 * np.ptp(sample) or 1e-4, 1e-30)
    sample, errors = sample[matters], errors[matters]
    # Text that was printed from a float32 is off by less than its own last digit.
    units = 10 ** (np.floor(np.log10(np.abs(sample))) - np.arange(5, 10)[:, None])
    ends_there = np.abs(sample / units - np.rint(sample / units)) < 1e-4
    return not (ends_there & (errors <= units)).any(axis=0).all()


def _in_types(
    columns: list[Column], dtypes: list[np.dtype[Any]], axes: Collection[int]
) -> list[Column] | None:
    """A header's float32 does not overrule the digits. The coordinates widen together."""
    wide = {at for at, dtype in enumerate(dtypes) if dtype == "f4" and loses_digits(columns[at])}
    wide |= {at for at in axes if dtypes[at] == "f4"} if wide & set(axes) else set()
    cast = [c if at in wide else cast_exactly(c, dtypes[at]) for at, c in enumerate(columns)]
    return None if any(c is None for c in cast) else [c for c in cast if c is not None]


def read_table(
    data: bytes,
    start: int,
    rows: int,
    dtypes: list[np.dtype[Any]],
    noun: str,
    axes: Collection[int] = (),
) -> tuple[list[Column], int]:
    """The columns of `rows` rows, and where they end. `axes` are the places of x, y and z."""
    subject = f"{rows:,} {noun}"
    if 2 * rows * len(dtypes) - 1 > len(data) - start:
        raise CloudError(f"it is truncated: it is too short for the {subject} that it announces")
    fast = parse_rows(data, start, len(dtypes), most_rows=rows)
    if fast and len(fast.values) < rows:
        raise CloudError(f"it is truncated: it announces {subject} and has {len(fast.values):,}")
    if fast and (cast := _in_types(list(fast.values.T), dtypes, axes)):
        return cast, fast.end
    words = Words(data, start, subject)
    numbers = [words.number(dtype) for _ in range(rows) for dtype in dtypes]
    columns = [
        np.array(numbers[at :: len(dtypes)], "f8" if dtype.kind == "f" else dtype)
        for at, dtype in enumerate(dtypes)
    ]
    return _in_types(columns, dtypes, axes) or columns, words.position


def refuse_more(data: bytes, position: int, *, after_faces: bool = False) -> None:
    """More rows mean that the header is wrong. Other text, or any after a mesh, is a leftover."""
    extra = re.compile(rb"[^\s\x00\x1a].*").search(data, position)
    if extra is None:
        return
    line = line_at(data, extra.start())
    if not after_faces and _ROW.search(data, position):
        raise CloudError(f"line {line}: more data than the header announces")
    start = extra[0][:40].decode(errors="replace").strip()
    warn(f"line {line}: what follows the rows that the header announces is not read: {start!r}")


def passed_over_as_text(rest: bytes) -> bool:
    """Whether the bytes after a binary file's rows are only words, which get a warning."""
    is_text = bool(re.fullmatch(rb"[ -~\s\x1a]*\x00*", rest) and re.search(rb"[A-Za-z]{3}", rest))
    if is_text:
        warn(
            f"the {len(rest):,} bytes of text after the rows that the header announces are not read"
        )
    return is_text


def write_table(columns: Iterable[Column], stream: BinaryIO, separator: str = " ") -> None:
    arrays = list(columns)
    for start in range(0, len(arrays[0]) if arrays else 0, BLOCK_ROWS):
        stream.write(format_rows([a[start : start + BLOCK_ROWS] for a in arrays], separator))
