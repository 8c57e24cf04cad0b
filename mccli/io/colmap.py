"""COLMAP's `points3D.txt` and `points3D.bin`. Of a point's track, only the length is kept."""

import re
import struct
from collections.abc import Iterator

import numpy as np

from mccli.cloud import COLOR_FIELDS, Column, Metadata, PointCloud
from mccli.errors import CloudError
from mccli.io.columns import to_cloud
from mccli.io.number_table import read_table
from mccli.io.options import ReadOptions

_POINT = np.dtype(
    [
        ("id", "<u8"),
        *((axis, "<f8") for axis in "xyz"),
        *((name, "u1") for name in COLOR_FIELDS),
        ("error", "<f8"),
        ("track_length", "<u8"),
    ]
)
_NAMES = _POINT.names or ()
_HEADING = re.compile(rb"#\s*POINT3D_ID,\s*X,\s*Y,\s*Z,\s*R,\s*G,\s*B,\s*ERROR")
_ANNOUNCED = re.compile(rb"#\s*Number of points: (\d{1,18})")
_ROW = re.compile(rb"\d+(?: \S+){3}(?: \d{1,3}){3} \S+((?: \d+ \d+)*)\s*")
_LONGEST_TRACK = 1 << 20


def is_colmap(data: bytes) -> bool:
    """By its heading, by rows that end in tracks of differing lengths, or by its first records."""
    lines = data[:16384].splitlines()[:20]
    rows = [_ROW.fullmatch(line) for line in lines[:-1] if not line.startswith(b"#")]
    has_tracks = all(rows) and len({row[1].count(b" ") for row in rows if row}) > 2
    if has_tracks or any(map(_HEADING.match, lines)):
        return True
    count = int.from_bytes(data[:8], "little")
    first = min(count, 10)
    return 0 < count < len(data) and len(list(_record_ends(data, first))) == first


def _record_ends(data: bytes, count: int) -> Iterator[int]:
    """Stops at a record that is not whole."""
    position, unpack = 8, struct.Struct("<Q").unpack_from
    for _ in range(count):
        position += _POINT.itemsize
        if position > len(data):
            return
        (track,) = unpack(data, position - 8)
        position += 8 * track
        if track > _LONGEST_TRACK or position > len(data):
            return
        yield position


def _binary(data: bytes) -> list[Column]:
    count = int.from_bytes(data[:8], "little")
    *starts, end = 8, *_record_ends(data, count)
    if len(starts) < count or end != len(data):
        raise CloudError(
            f"it does not hold the {count:,} COLMAP points that it announces: "
            "it is truncated or damaged"
        )
    records = b"".join(data[start : start + _POINT.itemsize] for start in starts)
    return [np.frombuffer(records, _POINT)[name] for name in _NAMES]


def _text(data: bytes) -> list[Column]:
    lines, count = [], 0  # a comment stays as an empty line, so that errors name the right one
    for number, line in enumerate(data.removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
        words = line.partition(b"#")[0].split()
        if words and (len(words) < 8 or len(words) % 2):
            raise CloudError(f"line {number} is not a COLMAP point followed by its track")
        lines.append(b" ".join([*words[:8], b"%d" % (len(words) // 2 - 4)]) if words else b"")
        count += bool(words)
    if (announced := _ANNOUNCED.search(data, 0, 16384)) and int(announced[1]) > count:
        raise CloudError(
            f"it is truncated: it announces {int(announced[1]):,} points and has {count:,}"
        )
    return read_table(b"\n".join(lines), 0, count, [_POINT[name] for name in _NAMES], "points")[0]


def read(data: bytes, options: ReadOptions) -> PointCloud:
    columns = _binary(data) if b"\0" in data[:8] else _text(data)
    return to_cloud(dict(zip(_NAMES, columns, strict=True)), Metadata())
