"""A small file of each format that can only be read."""

import struct

import numpy as np
import pye57

CORNERS = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]], float)
TRIANGLES = [[0, 1, 2], [0, 2, 3]]
_ROWS = "".join(f"{x} {y} {z}\n" for x, y, z in CORNERS)
_FACETS = "".join(
    "facet normal 0 0 1\nouter loop\n"
    + "".join("vertex {} {} {}\n".format(*CORNERS[corner]) for corner in triangle)
    + "endloop\nendfacet\n"
    for triangle in TRIANGLES
)

MESHES = {
    "off": f"OFF\n# a sheet\n4 1 0\n{_ROWS}4 0 1 2 3\n".encode(),
    "modelnet.off": f"OFF4 2 0\n{_ROWS}3 0 1 2\n3 0 2 3\n".encode(),
    "obj": (
        "mtllib a.mtl\n"
        + "".join(f"v {row}\n" for row in _ROWS.splitlines())
        + "vn 0 0 1\nf 1//1 2//1 -2//1 -1//1\n"
    ).encode(),
    "ascii.stl": f"solid sheet\n{_FACETS}endsolid sheet\n".encode(),
    "stl": b"solid, but binary".ljust(80)
    + struct.pack("<I", 2)
    + b"".join(
        struct.pack("<12fH", 0, 0, 1, *CORNERS[triangle].ravel(), 0) for triangle in TRIANGLES
    ),
}

# A quarter turn about z, then a move to (10, 20, 30). The second point had no return.
PTX = b"""1
2
10 20 30
0 1 0
-1 0 0
0 0 1
0 1 0 0
-1 0 0 0
0 0 1 0
10 20 30 1
1 2 3 0.5 255 0 7
0 0 0 0.5 0 0 0
"""


def write_e57(path):
    """The two scans of `PTX * 2`."""
    with pye57.E57(str(path), mode="w") as file:
        for _ in range(2):
            data = {
                f"cartesian{axis}": np.array([v, 0.0])
                for axis, v in zip("XYZ", (1, 2, 3), strict=True)
            }
            data["cartesianInvalidState"] = np.array([0, 2], "i1")
            turn = np.array([0.5**0.5, 0, 0, 0.5**0.5])
            file.write_scan_raw(data, rotation=turn, translation=np.array([10.0, 20, 30]))


def colmap(binary):
    """`CORNERS` as points 7 to 10, with tracks of 2 to 5 images."""
    rows = [(7 + n, *xyz, 200, 120, 40, 0.5, 2 + n) for n, xyz in enumerate(CORNERS.tolist())]
    if binary:
        records = (struct.pack("<Q3d3BdQ", *row) + bytes(8 * row[-1]) for row in rows)
        return struct.pack("<Q", len(rows)) + b"".join(records)
    lines = (" ".join(map(str, row[:-1])) + " 3 14" * row[-1] + "\n" for row in rows)
    heading = "#   POINT3D_ID, X, Y, Z, R, G, B, ERROR, TRACK[]\n# Number of points: 4\n"
    return (heading + "".join(lines)).encode()


def vtk(binary, cells="POLYGONS"):
    """The sheet, with an intensity, normals, colours and a field array."""

    def array(values, dtype):
        values = np.array(values, dtype).ravel()
        return (values.tobytes() if binary else " ".join(map(str, values)).encode()) + b"\n"

    sheet = {
        "POLYGONS": b"POLYGONS 1 5\n" + array([4, 0, 1, 2, 3], ">i4"),
        "OFFSETS": b"POLYGONS 2 4\nOFFSETS vtktypeint64\n" + array([0, 4], ">i8")
        + b"CONNECTIVITY vtktypeint64\n" + array(range(4), ">i8"),
        "CELLS": b"CELLS 2 7\n" + array([1, 0, 4, 0, 1, 2, 3], ">i4")
        + b"CELL_TYPES 2\n" + array([1, 9], ">i4"),
    }  # fmt: skip
    parts = [
        b"# vtk DataFile Version 4.2\n\n" + (b"BINARY" if binary else b"ASCII"),
        b"\nDATASET " + (b"UNSTRUCTURED_GRID" if cells == "CELLS" else b"POLYDATA"),
        b"\nPOINTS 4 float\n" + array(CORNERS, ">f4") + b"METADATA\nINFORMATION 0\n\n",
        sheet[cells] + b"POINT_DATA 4\n",
        b"SCALARS intensity unsigned_char\nLOOKUP_TABLE default\n" + array([10, 32, 9, 13], "u1"),
        b"NORMALS up double\n" + array([0, 0, 1] * 4, ">f8"),
        b"COLOR_SCALARS paint 3\n" + array([255 if binary else 1, 0, 0] * 4, "u1"),
        b"FIELD FieldData 1\nscan%20line 1 4 int\n" + array([1000, 2000, 3000, 4000], ">i4"),
    ]
    return b"".join(parts)
