"""Tables of numbers, to lines of text and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccli.ext import _cpu


def format_rows(columns: Sequence[NDArray[Any]], separator: str) -> bytes:
    """Each number as the shortest text that reads back as the same value of its type."""
    widened = []
    for values in columns:
        narrow_float = values.dtype.kind == "f" and values.itemsize <= 4
        dtype = "f4" if narrow_float else {"f": "f8", "u": "u8"}.get(values.dtype.kind, "i8")
        widened.append(np.ascontiguousarray(values, dtype))
    return bytes(_cpu.format_rows(widened, separator))


@dataclass(frozen=True)
class NumberRows:
    values: NDArray[np.float64]  # [rows, width]
    fractional: NDArray[np.bool_]  # [width]: whether any value was not written as an integer
    end: int


def parse_rows(
    data: bytes, start: int, width: int, separator: str = " ", most_rows: int = 2**62
) -> NumberRows | None:
    """Parse lines of `width` plain numbers. None if any line is something else."""
    text = np.frombuffer(data, np.uint8, offset=start)
    blocks = _cpu.find_rows(text, min(most_rows, 2**62), separator)
    if blocks.rows * width > len(text):
        return None
    values, fractional = np.empty((blocks.rows, width)), np.empty(width, np.uint8)
    if not _cpu.parse_rows(text, blocks, separator, values, fractional):
        return None
    return NumberRows(values, fractional.view(np.bool_), start + blocks.end)
