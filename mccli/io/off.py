"""OFF meshes, also with ModelNet's header that lacks a line break: `OFF123 456 0`."""

import re

import numpy as np

from mccli.cloud import COLOR_FIELDS, NORMAL_FIELDS, Metadata, PointCloud
from mccli.errors import CloudError, warn
from mccli.ext.text_rows import parse_rows
from mccli.io.columns import holds_exactly, to_cloud
from mccli.io.number_table import line_at, read_table, refuse_more
from mccli.io.options import ReadOptions
from mccli.io.polygons import Lists, triangulate
from mccli.io.text.decoding import normalised
from mccli.io.text.names import named_columns

_HEADER = re.compile(
    rb"\s*(?:(ST)?(C)?(N)?OFF)?\s*(\d{1,18})\s+(\d{1,18})(?:[ \t]+\d+)?[ \t]*(?:\n|\Z)"
)
_LINE = re.compile(rb"\S.*")


def read(data: bytes, options: ReadOptions) -> PointCloud:
    data = re.sub(rb"#.*", b"", normalised(data))
    header = _HEADER.match(data)
    if not header:
        raise CloudError("not an OFF file: it does not start with OFF and its counts")
    first = _LINE.search(data, header.end())
    width = max(3, len(first[0].split()) if first else 3)
    names = [*"xyz", *NORMAL_FIELDS * bool(header[3])]
    colors = width - len(names) - 2 * bool(header[1])
    names += [*COLOR_FIELDS, "alpha"][:colors] if colors in (3, 4) else []
    names = [*names, *["s", "t"] * bool(header[1]), *[""] * width][:width]
    values, end = read_table(
        data, header.end(), int(header[4]), [np.dtype("f8")] * width, "vertices"
    )
    fields = named_columns(names, values)
    channels = [name for name in (*COLOR_FIELDS, "alpha") if name in fields]
    if all(holds_exactly(fields[c], "u1") for c in channels) and any(
        fields[c].max(initial=0) > 1 for c in channels
    ):
        fields |= {name: fields[name].astype(np.uint8) for name in channels}
    return to_cloud(fields, Metadata(), triangulate(_faces(data, end, int(header[5]))))


def _faces(data: bytes, position: int, count: int) -> Lists:
    fast = parse_rows(data, position, 4, most_rows=count)
    if (
        fast
        and len(fast.values) == count
        and not fast.fractional.any()
        and (fast.values[:, 0] == 3).all()
    ):
        refuse_more(data, fast.end, after_faces=count > 0)
        return Lists(fast.values[:, 0], fast.values[:, 1:].ravel())
    sizes, corners, has_colors = [], list[int](), False
    for _, line in zip(range(count), _LINE.finditer(data, position), strict=False):
        size, *words = line[0].split()
        is_whole = size.isdigit() and len(size) < 9 and int(size) <= len(words)
        if not is_whole or not all(w.isdigit() and len(w) < 19 for w in words[: int(size)]):
            raise CloudError(f"line {line_at(data, line.start())} is not a face")
        sizes.append(int(size))
        corners += map(int, words[: int(size)])
        has_colors |= len(words) > int(size)
        position = line.end()
    if len(sizes) < count:
        raise CloudError(f"it is truncated: it announces {count:,} faces and has {len(sizes):,}")
    refuse_more(data, position, after_faces=count > 0)
    if has_colors:
        warn("the colours of its faces are not read")
    return Lists(np.array(sizes, np.int64), np.array(corners, np.int64))
