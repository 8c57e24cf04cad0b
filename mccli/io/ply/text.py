"""The body of an ASCII PLY file."""

import re
from typing import BinaryIO

import numpy as np

from mccli.cloud import Column
from mccli.errors import CloudError
from mccli.ext.text_rows import format_rows, parse_rows
from mccli.io.number_table import (
    Words,
    cast_exactly,
    line_at,
    read_table,
    refuse_more,
    with_line_feeds,
    write_table,
)
from mccli.io.ply.header import Declaration, Header
from mccli.io.ply.layout import Element
from mccli.io.polygons import Lists

Columns = dict[str, Column | Lists]


def read_elements(data: bytes, header: Header) -> list[Element]:
    data, position, elements = with_line_feeds(data), header.size, []
    for declared in header.elements:
        columns: Columns = {}
        if any(p.count_dtype for p in declared.properties):
            columns, position = _equal_rows(data, position, declared) or _unequal_rows(
                data, position, declared
            )
        elif declared.properties:
            dtypes, noun = [p.dtype for p in declared.properties], f"'{declared.name}' rows"
            axes = [at for at, p in enumerate(declared.properties) if p.name in ("x", "y", "z")]
            values, position = read_table(data, position, declared.count, dtypes, noun, axes)
            columns = {p.name: v for p, v in zip(declared.properties, values, strict=True)}
        elements.append(Element(declared.name, declared.count, columns))
    ends_in_faces = bool(elements) and elements[-1].name == "face" and elements[-1].count > 0
    refuse_more(data, position, after_faces=ends_in_faces)
    return elements


def _equal_rows(data: bytes, position: int, declared: Declaration) -> tuple[Columns, int] | None:
    first = re.compile(rb"\S.*").search(data, position)
    table = first and parse_rows(data, position, len(first[0].split()), most_rows=declared.count)
    if not table or not 0 < len(table.values) == declared.count:
        return None
    rest = table.values
    columns: Columns = {}
    for p in declared.properties:
        if rest.shape[1] == 0:
            return None
        counts, length = None, 1
        if p.count_dtype:
            counts, rest = cast_exactly(rest[:, 0], p.count_dtype), rest[:, 1:]
            if counts is None or (counts != counts[0]).any() or not 0 <= counts[0] <= rest.shape[1]:
                return None
            length = int(counts[0])
        values, rest = cast_exactly(rest[:, :length].ravel(), p.dtype), rest[:, length:]
        if values is None:
            return None
        columns[p.name] = values if counts is None else Lists(counts, values)
    return (columns, table.end) if rest.shape[1] == 0 else None


def _unequal_rows(data: bytes, position: int, declared: Declaration) -> tuple[Columns, int]:
    words = Words(data, position, f"{declared.count:,} '{declared.name}' rows")
    parts: list[tuple[list[float], list[float]]] = [([], []) for _ in declared.properties]
    for _ in range(declared.count):
        for p, (counts, values) in zip(declared.properties, parts, strict=True):
            counts.append(words.number(p.count_dtype) if p.count_dtype else 1)
            if counts[-1] < 0:
                raise CloudError(f"line {line_at(data, words.position)}: a negative list length")
            values += [words.number(p.dtype) for _ in range(int(counts[-1]))]
    columns: Columns = {}
    for p, (counts, values) in zip(declared.properties, parts, strict=True):
        with np.errstate(over="ignore"):
            array = np.array(values, p.dtype)
        columns[p.name] = Lists(np.array(counts, p.count_dtype), array) if p.count_dtype else array
    return columns, words.position


def write_element(element: Element, stream: BinaryIO) -> None:
    columns = list(element.columns.values())
    plain = [column for column in columns if not isinstance(column, Lists)]
    if len(plain) == len(columns):
        write_table(plain, stream)
        return
    cells = []
    for column in columns:
        words = format_rows([column.values if isinstance(column, Lists) else column], " ").split()
        if isinstance(column, Lists):
            spans = zip(column.starts.tolist(), column.counts.tolist(), strict=True)
            words = [
                b" ".join([b"%d" % size, *words[start : start + size]]) for start, size in spans
            ]
        cells.append(words)
    stream.writelines(b" ".join(row) + b"\n" for row in zip(*cells, strict=True))
