"""From a cloud to a PLY file's elements."""

from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from mccli.cloud import Column, PointCloud
from mccli.errors import warn
from mccli.io import colors, notes
from mccli.io.columns import (
    as_words,
    coordinate_columns,
    flattened,
    holds_exactly,
    plain_number,
    unused_name,
    warn_left_out,
)
from mccli.io.options import WriteOptions
from mccli.io.ply import binary, text
from mccli.io.ply.header import ENCODING_NAMES, TYPE_NAMES
from mccli.io.ply.layout import Element, PlyLayout
from mccli.io.polygons import Lists


def write(cloud: PointCloud, stream: BinaryIO, options: WriteOptions) -> None:
    layout = cloud.metadata.layout
    layout = layout if isinstance(layout, PlyLayout) else PlyLayout()
    encoding = options.encoding or layout.encoding
    fields = as_words(
        flattened((cloud if layout.has_deep_colors else colors.in_bytes(cloud)).fields), "ply"
    )
    elements = [Element("vertex", len(cloud), coordinate_columns(cloud) | _with_lists(fields))]
    faces_as_read = cloud.faces is layout.triangles
    elements += [e for e in layout.elements if faces_as_read or e.name != "face"]
    if cloud.faces is not None and not faces_as_read:
        corners = Lists(np.full(len(cloud.faces), 3, np.uint8), cloud.faces.astype("i4").ravel())
        elements.insert(1, Element("face", len(cloud.faces), {"vertex_indices": corners}))
    elements = [Element(e.name, e.count, _in_ply_types(e.columns)) for e in elements]

    lines = ["ply", f"format {ENCODING_NAMES[encoding]} 1.0"]
    for describe in (notes.to_lines, notes.map_lines, notes.las_lines):
        lines += [f"comment {line}" for line in describe(cloud.metadata)]
    lines += [f"obj_info {notes.one_line(line)}" for line in layout.obj_info]
    for element in elements:
        lines.append(f"element {element.name} {element.count}")
        lines += [f"property {_type_of(c)} {name}" for name, c in element.columns.items()]
    stream.write(notes.ascii_header([*lines, "end_header"]))
    for element in elements:
        if encoding == "ascii":
            text.write_element(element, stream)
        else:
            binary.write_element(element, stream, ">" if encoding == "big-endian" else "<")


def _type_of(column: Column | Lists) -> str:
    if isinstance(column, Lists):
        return f"list {_type_of(column.counts)} {_type_of(column.values)}"
    return TYPE_NAMES[column.dtype.name]


def _with_lists(fields: Mapping[str, Column]) -> dict[str, Column | Lists]:
    columns: dict[str, Column | Lists] = {}
    for name, values in fields.items():
        if values.dtype.kind in "fiub":
            columns[name] = values
        elif values.dtype.kind == "O" and all(isinstance(row, np.ndarray) for row in values):
            counts = np.array([row.size for row in values], np.uint32)
            flat = np.concatenate([row.ravel() for row in values] or [np.empty(0, np.int32)])
            columns[name] = Lists(
                counts.astype("u1") if counts.max(initial=0) < 256 else counts, flat
            )
    warn_left_out([name for name in fields if name not in columns], "ply")
    return columns


def _narrowed(values: Column) -> Column | None:
    values = plain_number(values)
    if values.dtype.name in TYPE_NAMES:
        return values
    fitting = (dtype for dtype in ("i4", "u4", "f8") if holds_exactly(values, dtype))
    dtype = next(fitting, "f8" if values.dtype.kind == "f" else None)
    return None if dtype is None else values.astype(dtype)


def _in_ply_types(columns: Mapping[str, Column | Lists]) -> dict[str, Column | Lists]:
    result: dict[str, Column | Lists] = {}
    for name, column in columns.items():
        if isinstance(column, Lists):
            counts, values = _narrowed(column.counts), _narrowed(column.values)
            if counts is None or values is None:
                warn_left_out([name], "ply")
            else:
                result[name] = Lists(counts, values)
        elif (narrow := _narrowed(column)) is not None:
            result[name] = narrow
        else:
            high, low = (unused_name(f"{name}_{half}", columns) for half in ("high", "low"))
            warn(f"PLY has no 64-bit integers: '{name}' is written as 2^32 × '{high}' + '{low}'")
            result[high] = (column >> 32).astype(f"{column.dtype.kind}4")
            result[low] = (column & 0xFFFFFFFF).astype("u4")
    return result
