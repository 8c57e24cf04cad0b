"""Leica's PTX: one or more gridded scans, each under a header with its pose."""

import re

import numpy as np

from mccli.cloud import COLOR_FIELDS, NORMAL_FIELDS, PointCloud
from mccli.errors import CloudError
from mccli.io.number_table import Words, line_at, read_table
from mccli.io.options import ReadOptions
from mccli.io.scans import Scan, joined
from mccli.io.text.decoding import normalised

_LINE = re.compile(rb"\S.*")
_FIELDS = {
    3: (),
    4: ("intensity",),
    7: ("intensity", *COLOR_FIELDS),
    10: ("intensity", *COLOR_FIELDS, *NORMAL_FIELDS),
}


def read(data: bytes, options: ReadOptions) -> PointCloud:
    data, position, scans = normalised(data), 0, list[Scan]()
    while not scans or _LINE.search(data, position):
        scan, position = _read_scan(data, position)
        scans.append(scan)
    return joined(scans)


def _read_scan(data: bytes, position: int) -> tuple[Scan, int]:
    words = Words(data, position, "scan header")
    columns, rows = (int(words.number(np.dtype("u4"))) for _ in range(2))
    pose = np.array([words.number(np.dtype("f8")) for _ in range(28)])[12:].reshape(4, 4)
    first = _LINE.search(data, words.position)
    width = len(first[0].split()) if first and columns * rows else 3
    if width not in _FIELDS or not np.isfinite(pose).all():
        raise CloudError(f"line {line_at(data, words.position)}: not a PTX pose followed by points")
    dtypes = [
        np.dtype("u1" if name in COLOR_FIELDS else "f8") for name in (*"xyz", *_FIELDS[width])
    ]
    values, end = read_table(data, words.position, columns * rows, dtypes, "points")
    local = np.stack(values[:3], axis=1)
    fields = {name: v.copy() for name, v in zip(_FIELDS[width], values[3:], strict=True)}
    with np.errstate(invalid="ignore", over="ignore"):
        xyz = np.where(local.any(axis=1, keepdims=True), local @ pose[:3, :3] + pose[3, :3], np.nan)
        if "nx" in fields:
            fields |= zip(NORMAL_FIELDS, pose[:3, :3].T @ np.stack(values[7:]), strict=True)
    x, y, z = pose[3, :3].tolist()
    # Far from the points, an identity pose means that they were moved already, by an unknown one.
    is_registered = not pose[3, :3].any() and np.abs(local).max(initial=0) > 1e4
    return Scan(xyz, fields, None if is_registered else (x, y, z), (rows, columns)), end
