"""PCL's PCD: ascii, binary and compressed, organised or not.

pypcd4 is not used: it refuses older headers, and its import alone takes longer than most reads.
"""

import re
import struct
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import lzf
import numpy as np

from mccli.cloud import COLOR_FIELDS, NORMAL_FIELDS, Column, Layout, Metadata, PointCloud
from mccli.errors import CloudError
from mccli.io import colors, columns, notes
from mccli.io.number_table import (
    passed_over_as_text,
    read_table,
    refuse_more,
    with_line_feeds,
    write_table,
)
from mccli.io.options import ReadOptions, WriteOptions

_BANNER = ".PCD v0.7 - Point Cloud Data file format"
_ENCODINGS = {"ascii": "ascii", "binary": "binary", "compressed": "binary_compressed"}
_NORMALS = dict(zip(("normal_x", "normal_y", "normal_z"), NORMAL_FIELDS, strict=True))
_UNTURNED = (1.0, 0.0, 0.0, 0.0)
_MOST_EXPANSION = 90  # of LZF


@dataclass(frozen=True)
class PcdLayout(Layout):
    encoding: str | None = None
    orientation: tuple[float, ...] = _UNTURNED
    color: tuple[str, str] = ("rgb", "f4")  # the packed field's name and type


@dataclass(frozen=True)
class _Header:
    fields: list[tuple[str, np.dtype[Any], int]]
    width: int
    height: int
    points: int
    viewpoint: tuple[float, ...]
    encoding: str
    comments: list[str]
    size: int


def _parse_header(data: bytes) -> _Header:
    end = re.compile(rb"(?:^|[\r\n])DATA[ \t]+(\w+)[ \t]*(?:\r?\n|\r|\Z)").search(data, 0, 1 << 20)
    if not end:
        raise CloudError("not a PCD file, or one cut short: it has no DATA line")
    lines = [notes.header_text(raw).strip("\ufeff \t") for raw in data[: end.start()].splitlines()]
    entries = {words[0].upper(): words[1:] for words in map(str.split, lines) if words}
    try:
        names = entries.get("FIELDS") or entries["COLUMNS"]
        sizes, kinds, counts = (
            entries.get(key, [default] * len(names))
            for key, default in (("SIZE", "4"), ("TYPE", "F"), ("COUNT", "1"))
        )
        fields = [
            (
                name,
                np.dtype("<" + {"F": "f", "I": "i", "U": "u"}[kind] + str(int(size))),
                int(count),
            )
            for name, size, kind, count in zip(names, sizes, kinds, counts, strict=True)
        ]
        width, height = (
            int((entries.get("WIDTH") or entries["POINTS"])[0]),
            int(entries.get("HEIGHT", "1")[0]),
        )
        points = int(entries["POINTS"][0]) if "POINTS" in entries else width * height
        viewpoint = tuple(map(float, entries.get("VIEWPOINT", "0001000")))
        encoding = {name: key for key, name in _ENCODINGS.items()}[end[1].decode().lower()]
    except (LookupError, ValueError, TypeError) as error:
        raise CloudError(f"the PCD header is not valid ({error})") from error
    plausible = all(0 < count < 65536 and dtype.itemsize <= 8 for _, dtype, count in fields)
    if min(width, height, points) < 0 or len(viewpoint) != 7 or not fields or not plausible:
        raise CloudError("the PCD header has an impossible size, count or viewpoint")
    if width * height == 0 < points:  # a program that never set them
        width, height = points, 1
    if points != width * height:
        raise CloudError(f"the header announces {points:,} points, but {width:,} × {height:,}")
    comments = [line[1:].strip() for line in lines if line.startswith("#") and ".PCD v" not in line]
    return _Header(fields, width, height, points, viewpoint, encoding, comments, end.end())


def _read_text(data: bytes, header: _Header) -> list[Column]:
    # A packed colour may be written as a float or as an integer, whatever its type says.
    dtypes = [
        np.dtype("f8") if name in ("rgb", "rgba") else dtype
        for name, dtype, count in header.fields
        for _ in range(count)
    ]
    data = with_line_feeds(data)
    names = [name for name, _, count in header.fields for _ in range(count)]
    axes = [at for at, name in enumerate(names) if name in ("x", "y", "z")]
    flat, end = read_table(data, header.size, header.points, dtypes, "points", axes)
    refuse_more(data, end)
    result = []
    for name, dtype, count in header.fields:
        values, flat = np.stack(flat[:count], axis=1), flat[count:]
        if name in ("rgb", "rgba"):
            is_integer = (values == values.round()) & (values >= 0) & (values < 2**32)
            with np.errstate(invalid="ignore", over="ignore"):
                values = np.where(is_integer, values.astype("u4"), values.astype("f4").view("u4"))
            values = values.view(dtype) if dtype.itemsize == 4 else values
        result.append(values)
    return result


def _read_binary(data: bytes, header: _Header) -> list[Column]:
    points, start = header.points, header.size
    sizes = [dtype.itemsize * count for _, dtype, count in header.fields]
    truncated = CloudError(f"it is truncated: it is too short for the {points:,} points announced")
    if header.encoding == "binary" or points == 0:
        if points * sum(sizes) > len(data) - start:
            raise truncated
        rest = data[start + points * sum(sizes) :] if points else b""
        if rest.strip(b"\0\r\n") and not passed_over_as_text(rest):
            raise CloudError(f"it has more data than the {points:,} points that it announces")
        row = np.dtype(
            [(f"f{i}", dtype, (count,)) for i, (_, dtype, count) in enumerate(header.fields)]
        )
        rows = np.frombuffer(data, row, points, start)
        return [rows[f"f{i}"] for i in range(len(sizes))]
    if len(data) < start + 8:
        raise truncated
    packed, plain = struct.unpack_from("<II", data, start)
    if packed > len(data) - start - 8:
        raise truncated
    if plain != points * sum(sizes) or plain > _MOST_EXPANSION * packed:
        raise CloudError(f"its compressed data does not hold the {points:,} points announced")
    try:
        raw = lzf.decompress(data[start + 8 : start + 8 + packed], plain)
    except ValueError:
        raw = None
    if raw is None or len(raw) != plain:
        raise CloudError("its compressed data is damaged")
    starts = points * (np.cumsum(sizes) - sizes)
    return [
        np.frombuffer(raw, dtype, points * count, offset).reshape(points, count)
        for (_, dtype, count), offset in zip(header.fields, starts, strict=True)
    ]


def read(data: bytes, options: ReadOptions) -> PointCloud:
    header = _parse_header(data)
    arrays = (_read_text if header.encoding == "ascii" else _read_binary)(data, header)
    layout = PcdLayout(header.encoding, header.viewpoint[3:])
    stored = [name for name, _, _ in header.fields]
    fields: dict[str, Column] = {}
    for name, values in zip(stored, arrays, strict=True):
        values = values[:, 0] if values.shape[1] == 1 else values
        is_packed = name in ("rgb", "rgba") and values.ndim == 1 and values.itemsize == 4
        if is_packed and not {*COLOR_FIELDS, "alpha"} & {*stored, *fields}:
            blue, green, red, alpha = np.ascontiguousarray(values).view("u1").reshape(-1, 4).T
            fields |= {"red": red, "green": green, "blue": blue}
            fields |= {"alpha": alpha} if name == "rgba" or alpha.any() else {}
            layout = replace(layout, color=(name, values.dtype.str))
        elif name != "_":  # padding
            ours = _NORMALS.get(name, name)
            fields[columns.unused_name(name if ours in stored else ours, fields)] = values
    cloud = columns.to_cloud(fields, _metadata(header, layout))
    colors.restore_exact(cloud)
    return cloud


def _metadata(header: _Header, layout: PcdLayout) -> Metadata:
    metadata = replace(notes.from_lines(header.comments, header.points), layout=layout)
    if header.height > 1:
        metadata = replace(metadata, grid=(header.width, header.height))
    # Every writer puts the origin here by default, so alone it says nothing of where a sensor was.
    x, y, z = header.viewpoint[:3]
    is_stated = header.viewpoint != (0, 0, 0, *_UNTURNED) or min(header.width, header.height) > 1
    return (
        replace(metadata, viewpoint=(x, y, z))
        if is_stated and np.isfinite([x, y, z]).all()
        else metadata
    )


def _packed(fields: dict[str, Column], layout: PcdLayout, encoding: str) -> dict[str, Column]:
    """The fields under PCL's names, with 8-bit colours in one word."""
    pcl_names = {ours: theirs for theirs, ours in _NORMALS.items() if theirs not in fields}
    fields = {pcl_names.get(name, name): values for name, values in fields.items()}

    def is_byte(name: str) -> bool:
        values = fields.get(name)
        return values is not None and values.ndim == 1 and values.dtype == np.uint8

    if not all(map(is_byte, COLOR_FIELDS)) or {"rgb", "rgba"} & fields.keys():
        return fields
    name, dtype = layout.color
    has_alpha = is_byte("alpha")
    if has_alpha and not fields["alpha"].any():
        name = "rgba"
    channels = ["blue", "green", "red", *["alpha"] * has_alpha]
    word = sum(fields[channel].astype("<u4") << 8 * shift for shift, channel in enumerate(channels))
    packed = np.asarray(word).view("<u4" if encoding == "ascii" else dtype)
    return {
        (name if key == "red" else key): (packed if key == "red" else values)
        for key, values in fields.items()
        if key == "red" or key not in channels
    }


def write(cloud: PointCloud, stream: BinaryIO, options: WriteOptions) -> None:
    cloud, metadata = colors.in_bytes(cloud), cloud.metadata
    layout = metadata.layout if isinstance(metadata.layout, PcdLayout) else PcdLayout()
    # PCL expects float32, and Open3D reads binary float64 as zeros. So only coordinates that need
    # float64 get it, and then by default as text.
    xyz = cloud.xyz.astype("f4") if columns.holds_exactly(cloud.xyz, "f4") else cloud.xyz
    encoding = options.encoding or layout.encoding or ("binary" if xyz.itemsize == 4 else "ascii")
    numeric = columns.as_words(columns.of_kinds(cloud.fields, "fiub", "pcd"), "pcd")
    fields = {
        columns.unused_name(name, numeric) if name == "_" else name: columns.plain_number(values)
        for name, values in numeric.items()
    }
    table = dict(zip("xyz", xyz.T, strict=True)) | _packed(fields, layout, encoding)
    width, height = metadata.grid or (len(cloud), 1)
    origin = metadata.viewpoint if metadata.viewpoint == (0, 0, 0) and not metadata.grid else None
    lines = [
        f"# {line}"
        for line in [
            _BANNER,
            *notes.to_lines(replace(metadata, grid=None, viewpoint=origin)),
            *notes.map_lines(metadata),
        ]
    ]
    lines += [
        "VERSION 0.7",
        "FIELDS " + " ".join(table),
        "SIZE " + " ".join(str(values.itemsize) for values in table.values()),
        "TYPE " + " ".join(values.dtype.kind.upper() for values in table.values()),
        "COUNT " + " ".join(str(v.shape[1] if v.ndim == 2 else 1) for v in table.values()),
        f"WIDTH {width}",
        f"HEIGHT {height}",
        "VIEWPOINT "
        + " ".join(
            repr(float(v)).removesuffix(".0")
            for v in (*(metadata.viewpoint or (0, 0, 0)), *layout.orientation)
        ),
        f"POINTS {len(cloud)}",
        f"DATA {_ENCODINGS[encoding]}",
    ]
    stream.write(notes.ascii_header(lines))
    if encoding == "ascii":
        write_table(columns.flattened(table).values(), stream)
    elif encoding == "binary":
        columns.write_records(table.values(), stream)
    else:
        plain = b"".join(v.astype(v.dtype.newbyteorder("<")).tobytes() for v in table.values())
        if len(plain) >= 2**31:
            raise CloudError("compressed PCD holds at most 2 GB; use --encoding binary")
        packed = lzf.compress(plain, len(plain) + len(plain) // 16 + 64) if plain else b""
        stream.write(struct.pack("<II", len(packed), len(plain)) + packed)
