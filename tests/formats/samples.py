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
