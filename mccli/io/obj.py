"""Wavefront OBJ: vertices in their stored order, with colours, normals and faces."""

import numpy as np

from mccli.cloud import COLOR_FIELDS, NORMAL_FIELDS, Column, PointCloud
from mccli.errors import CloudError
from mccli.io.options import ReadOptions
from mccli.io.polygons import Lists, triangulate
from mccli.io.text.decoding import normalised


def _index(word: bytes, defined: int) -> int:
    """Indices count from 1, or back from the last one defined."""
    number = int(word)
    if number == 0 or abs(number) > 2**31:
        raise ValueError(word)
    return number - 1 if number > 0 else defined + number


def read(data: bytes, options: ReadOptions) -> PointCloud:
    vertices: list[list[float]] = []
    normals: list[list[float]] = []
    sizes, corners, normal_of = [], [], {}
    for number, line in enumerate(normalised(data).replace(b"\\\n", b" ").split(b"\n"), 1):
        keyword, *words = line.partition(b"#")[0].split() or [b""]
        try:
            if keyword in (b"v", b"vn"):
                values = [float(word.replace(b",", b".")) for word in words]
                x, y, z, *rest = values
                (vertices if keyword == b"v" else normals).append([x, y, z, *rest[-3:]])
            elif keyword == b"f":
                if len(words) < 3:
                    raise ValueError(line)
                sizes.append(len(words))
                for vertex, *others in (word.split(b"/") for word in words):
                    corners.append(_index(vertex, len(vertices)))
                    if len(others) == 2 and others[1]:
                        normal_of[corners[-1]] = _index(others[1], len(normals))
        except ValueError as error:
            raise CloudError(
                f"line {number} is not valid OBJ: {line[:60].decode(errors='replace')!r}"
            ) from error
    if not vertices:
        raise CloudError("not an OBJ file: it has no vertices")

    fields: dict[str, Column] = {}
    if any(len(vertex) == 6 for vertex in vertices):
        colors = np.array([vertex[3:] if len(vertex) == 6 else [np.nan] * 3 for vertex in vertices])
        fields |= zip(COLOR_FIELDS, colors.T.copy(), strict=True)
    rows = [normal_of.get(row, -1) if normal_of else row for row in range(len(vertices))]
    if (normal_of or len(normals) == len(vertices)) and all(
        -1 <= row < len(normals) for row in rows
    ):
        table = np.array([*(normal[:3] for normal in normals), [0, 0, 0]], np.float64)
        fields |= zip(NORMAL_FIELDS, table[rows].T.copy(), strict=True)
    faces = triangulate(Lists(np.array(sizes), np.array(corners))) if sizes else None
    return PointCloud(np.array([vertex[:3] for vertex in vertices]), fields, faces)
