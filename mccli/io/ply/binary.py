"""The body of a binary PLY file."""

import struct
from typing import Any, BinaryIO

import numpy as np

from mccli.cloud import Column
from mccli.errors import CloudError
from mccli.io.columns import ByteOrder, native, write_records
from mccli.io.number_table import passed_over_as_text
from mccli.io.ply.header import Declaration, Header
from mccli.io.ply.layout import Element
from mccli.io.polygons import Lists, places_within


def read_elements(data: bytes, header: Header) -> list[Element]:
    order: ByteOrder = ">" if header.encoding == "big-endian" else "<"
    position, elements = header.size, []
    for declared in header.elements:
        least = sum((p.count_dtype or p.dtype).itemsize for p in declared.properties)
        if declared.count * least > len(data) - position:
            raise _cut_short(declared, (len(data) - position) // least)
        columns: dict[str, Column | Lists] = {}
        if declared.properties:
            columns, position = _equal_rows(data, position, declared, order) or _unequal_rows(
                data, position, declared, order
            )
        elements.append(Element(declared.name, declared.count, columns))
    rest = data[position:]
    if (len(rest) > 4096 or rest.strip(b"\0\r\n ")) and not passed_over_as_text(rest):
        raise CloudError(
            f"{len(data) - position:,} bytes follow the rows that the header announces: "
            "its counts or types are wrong"
        )
    return elements


def _cut_short(declared: Declaration, room: int) -> CloudError:
    return CloudError(
        f"it is truncated: the header announces {declared.count:,} '{declared.name}' rows, "
        f"but there is data for {room:,}"
    )


def _list_lengths(
    data: bytes, position: int, declared: Declaration, order: ByteOrder, rows: int
) -> tuple[list[int], int]:
    """Walk `rows` rows. Returns the length of each list met, and where the walk ended."""
    steps = [
        (
            p.count_dtype
            and struct.Struct(order + p.count_dtype.char.replace("l", "q").replace("L", "Q")),
            p.dtype.itemsize,
        )
        for p in declared.properties
    ]
    lengths = []
    for row in range(rows):
        for counter, size in steps:
            if counter is None:
                position += size
            elif position + counter.size <= len(data):
                (length,) = counter.unpack_from(data, position)
                if length < 0:
                    raise CloudError(f"'{declared.name}' row {row} has a negative list length")
                lengths.append(length)
                position += counter.size + length * size
            else:
                raise _cut_short(declared, row)
        if position > len(data):
            raise _cut_short(declared, row)
    return lengths, position


def _equal_rows(
    data: bytes, position: int, declared: Declaration, order: ByteOrder
) -> tuple[dict[str, Column | Lists], int] | None:
    """Read all rows at once, if each list is as long as in the first row."""
    lengths = iter(_list_lengths(data, position, declared, order, min(declared.count, 1))[0])
    parts: list[tuple[Any, ...]] = []
    for index, p in enumerate(declared.properties):
        if p.count_dtype:
            parts.append((f"count{index}", p.count_dtype.newbyteorder(order)))
        shape = (next(lengths, 0),) if p.count_dtype else ()
        parts.append((f"value{index}", p.dtype.newbyteorder(order), shape))
    row = np.dtype(parts)
    end = position + declared.count * row.itemsize
    if end > len(data):
        return None
    rows = np.frombuffer(data, row, declared.count, position)
    columns: dict[str, Column | Lists] = {}
    for index, p in enumerate(declared.properties):
        values = rows[f"value{index}"]
        if p.count_dtype is None:
            columns[p.name] = values if declared.name == "vertex" else native(values)
        elif (rows[f"count{index}"] == values.shape[1]).all():
            columns[p.name] = Lists(native(rows[f"count{index}"]), native(values).ravel())
        else:
            return None
    return columns, end


def _unequal_rows(
    data: bytes, position: int, declared: Declaration, order: ByteOrder
) -> tuple[dict[str, Column | Lists], int]:
    walked, end = _list_lengths(data, position, declared, order, declared.count)
    lengths = iter(np.array(walked, np.int64).reshape(declared.count, -1).T)
    counts = [next(lengths) if p.count_dtype else None for p in declared.properties]
    sizes = [
        p.dtype.itemsize
        if n is None or not p.count_dtype
        else p.count_dtype.itemsize + n * p.dtype.itemsize
        for p, n in zip(declared.properties, counts, strict=True)
    ]
    row_sizes = np.asarray(sum(sizes))
    cursor = position + np.cumsum(row_sizes) - row_sizes
    raw = np.frombuffer(data, np.uint8)
    columns: dict[str, Column | Lists] = {}
    for p, n, size in zip(declared.properties, counts, sizes, strict=True):
        places = cursor
        if n is not None and p.count_dtype:
            places = (
                np.repeat(cursor + p.count_dtype.itemsize, n) + places_within(n) * p.dtype.itemsize
            )
        gathered = raw[places[:, None] + np.arange(p.dtype.itemsize)]
        values = native(gathered.view(p.dtype.newbyteorder(order)).ravel())
        columns[p.name] = values if n is None else Lists(n.astype(p.count_dtype), values)
        cursor = cursor + size
    return columns, end


def write_element(element: Element, stream: BinaryIO, order: ByteOrder) -> None:
    parts: list[Column | Lists] = []
    for column in element.columns.values():
        if not isinstance(column, Lists):
            parts.append(column)
        elif element.count and (column.counts == column.counts[0]).all():
            parts += [column.counts, column.values.reshape(element.count, int(column.counts[0]))]
        elif element.count:
            parts += [column.counts, column]
    arrays = [part for part in parts if not isinstance(part, Lists)]
    if len(arrays) == len(parts):
        write_records(arrays, stream, order)
        return

    # Each part's bytes, and how many of them each row owns.
    pieces = []
    for part in parts:
        values = part.values if isinstance(part, Lists) else part
        items = part.counts if isinstance(part, Lists) else np.full(len(part), part[0].size)
        ordered = np.ascontiguousarray(values, values.dtype.newbyteorder(order))
        pieces.append((ordered.ravel().view(np.uint8), items.astype(np.int64) * values.itemsize))
    row_sizes = np.sum([sizes for _, sizes in pieces], axis=0)
    body = np.empty(row_sizes.sum(), np.uint8)
    cursor = np.cumsum(row_sizes) - row_sizes
    for raw, sizes in pieces:
        body[np.repeat(cursor, sizes) + places_within(sizes)] = raw
        cursor += sizes
    stream.write(body.data)
