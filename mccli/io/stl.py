"""STL meshes, binary and ASCII. Corners that coincide become one vertex."""

import re

import numpy as np

from mccli.cloud import Column, PointCloud
from mccli.errors import CloudError
from mccli.io.number_table import passed_over_as_text
from mccli.io.options import ReadOptions
from mccli.io.text.decoding import normalised

_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER_SIZE = 84


def read(data: bytes, options: ReadOptions) -> PointCloud:
    count = int.from_bytes(data[80:_HEADER_SIZE], "little")
    spare = len(data) - _HEADER_SIZE - count * _TRIANGLE.itemsize
    # A binary file's header may start with "solid" too.
    if (
        spare != 0
        and re.match(rb"(?i)\W*solid", data[:200].replace(b"\0", b""))
        and (b"facet" in data[:2000].replace(b"\0", b"").lower() or b"\0" not in data)
    ):
        corners = _ascii_corners(normalised(data).lower())
    elif spare < 0 or (
        spare >= _TRIANGLE.itemsize and not (count and passed_over_as_text(data[-spare:]))
    ):
        raise CloudError(
            f"not an STL file, or truncated: its size does not fit {count:,} triangles"
        )
    else:
        corners = np.frombuffer(data, _TRIANGLE, count, _HEADER_SIZE)["corners"].reshape(-1, 3)
    with np.errstate(invalid="ignore"):
        corners = corners + 0  # -0 becomes 0
    as_bytes = corners.view(f"V{3 * corners.itemsize}").ravel()
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return PointCloud(corners[first[order]], faces=np.argsort(order)[inverse])


def _ascii_corners(text: bytes) -> Column:
    words = re.findall(rb"\svertex\s+(\S+)\s+(\S+)\s+(\S+)", text)
    if b"endsolid" not in text[-4096:].replace(b" ", b"") or len(words) != 3 * text.count(
        b"endloop"
    ):
        raise CloudError("it is truncated or damaged: a facet or 'endsolid' is missing")
    try:
        return np.array([[float(word) for word in row] for row in words]).reshape(-1, 3)
    except ValueError as error:
        raise CloudError(f"a vertex is not three numbers ({error})") from error
