"""Files that are easily misread or refused: sweeps of any width, grids, GLB, NPZ and leftovers."""

import csv
import io
import json
import struct

import numpy as np
import pytest
from formats.samples import MESHES

import mccli
from mccli.errors import FileError

from helpers import read_bytes, sphere, to_bytes


def rows_of(kind, rng, count=840):
    xyz = rng.normal(size=(count, 3)) * (20, 20, 1) - (0, 0, 1)
    extras = {
        "": [],
        "intensity": [rng.random(count)],
        "intensity ring": [rng.integers(256, size=count), np.arange(count) % 32],
        "red green blue": [rng.random((count, 3))],
        "nx ny nz": [sphere(count)],
        "red green blue intensity": [rng.integers(256, size=(count, 3)), rng.random(count)],
    }
    return np.column_stack([xyz, *extras[kind]]).astype("f4")


@pytest.mark.parametrize(
    "kind",
    ["", "intensity", "intensity ring", "red green blue", "nx ny nz", "red green blue intensity"],
)
def test_the_width_of_a_bins_rows_is_inferred(kind, rng):
    rows = rows_of(kind, rng)
    cloud = read_bytes(rows.tobytes(), "bin")
    np.testing.assert_array_equal(cloud.xyz, rows[:, :3])
    assert " ".join(cloud.fields) == kind


def test_a_bin_that_does_not_show_its_width_asks_for_it(rng):
    alike, wide = rng.random((840, 5), "f4"), np.tile(rows_of("intensity ring", rng), 2)
    wide[:, 5:] += 1000
    for data in (alike.tobytes(), wide.tobytes(), rows_of("intensity ring", rng).tobytes()[:-8]):
        with pytest.raises(FileError, match="--columns"):
            read_bytes(data, "bin")
    assert len(read_bytes(alike.tobytes(), "bin", columns="x,y,z,a,b")) == 840


@pytest.mark.parametrize(
    "text",
    [
        "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 200\ncellsize 2\n"
        "NODATA_value -1\n1 2 3\n4 -1 6\n",
        "NCOLS 3\r\nNROWS 2\r\nXLLCENTER 101\r\nYLLCENTER 201\r\nCELLSIZE 2\r\n1 2\r\n3 4 -9999 6",
        "north: 204\nsouth: 200\neast: 106\nwest: 100\nrows: 2\ncols: 3\n1 2 3\n4 * 6\n",
        "DSAA\n3 2\n101 105\n201 203\n1 6\n4 1.70141e38 6\n1 2 3\n",
    ],
)
def test_a_grid_gives_the_middles_of_its_cells(text, tmp_path):
    (tmp_path / "dem.asc").write_bytes(text.encode())
    expected = [(101, 201, 4), (101, 203, 1), (103, 203, 2), (105, 201, 6), (105, 203, 3)]
    assert sorted(map(tuple, mccli.read(tmp_path / "dem.asc").xyz)) == expected
    assert sorted(map(tuple, read_bytes(text.encode("utf-16")).xyz)) == expected
    with pytest.raises(FileError, match="truncated"):
        read_bytes(text.rstrip()[:-2])


@pytest.mark.parametrize(
    "cell", ["#DIV/0!", "#VALUE!", "#NAME?", "#WERT!", "#N/A", '"#REF!"', "####"]
)
@pytest.mark.parametrize("header", ["x,y,z\n", ""])
def test_a_spreadsheets_error_is_a_missing_value(cell, header):
    cloud = read_bytes(f"{header}{cell},1,2\n1.5,2,3\n# a note\n{cell},5,6\n4,{cell},6\n", "csv")
    assert cloud.finite().tolist() == [False, True, False, False]
    assert cloud.metadata.comments == ("a note",)


def test_a_csv_starts_with_its_header():
    cloud = read_bytes("# site 4\nx,y,z\n1,2,3\n", "csv").with_metadata(up="z")
    with pytest.warns(mccli.MccliWarning, match="comments"):
        text = to_bytes(cloud, "csv").decode()
    assert list(csv.DictReader(io.StringIO(text))) == [{"x": "1", "y": "2", "z": "3"}]


def test_point_numbers_with_gaps_are_no_coordinates():
    with pytest.warns(mccli.MccliWarning, match="read as an id"):
        cloud = read_bytes("1,5.5,6.5,7.5\n2,5.1,6.1,7.1\n101,5.2,6.2,7.2\n", "csv")
    assert cloud["id"].tolist() == [1, 2, 101] and cloud.xyz[2].tolist() == [5.2, 6.2, 7.2]


@pytest.mark.parametrize("damage", [b"185\x00187", b"103.0\x100000 187"])
def test_a_line_with_a_control_byte_is_left_out(damage):
    good = b"1.5 2.5 3.5 10 20 30\n"
    with pytest.warns(mccli.MccliWarning, match="line 3 has a control byte"):
        cloud = read_bytes(good * 2 + b"1.5 2.5 3.5 " + damage + b" 30\n" + good, "txt")
    assert cloud["red"].tolist() == [10] * 3


MESH = read_bytes(MESHES["off"])
LEFTOVER = (
    b"<settings>\n  <step name='simplify' faces='4'/>\n  <by tool='a long name'/>\n</settings>\n"
)


@pytest.mark.parametrize(
    "data",
    [
        MESHES["off"] + b"0 1 2\n",
        *(MESHES[name] + LEFTOVER for name in ("off", "modelnet.off", "stl")),
        *(to_bytes(MESH, "ply", encoding=e) + LEFTOVER for e in ("ascii", "binary")),
        *(to_bytes(MESH.xyz, "pcd", encoding=e) + LEFTOVER for e in ("ascii", "binary")),
    ],
    ids=range(8),
)
def test_text_after_the_last_row_gets_a_warning(data):
    with pytest.warns(mccli.MccliWarning, match="not read"):
        cloud = read_bytes(data, "stl" if data.startswith(b"solid") else None)
    np.testing.assert_array_equal(cloud.xyz, MESH.xyz)


def npz(**arrays):
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def test_npz_gives_its_arrays_as_fields():
    xyz, colors = sphere(9), np.arange(27, dtype="u1").reshape(9, 3)
    with pytest.warns(mccli.MccliWarning, match="'pose'"):
        cloud = read_bytes(
            npz(colors=colors, points=xyz, normals=xyz, labels=colors[:, :1], pose=np.eye(4))
        )
    assert list(cloud.fields) == ["red", "green", "blue", "nx", "ny", "nz", "label"]
    np.testing.assert_array_equal(cloud["green"], colors[:, 1])
    for data in (npz(arr_0=xyz), npz(x=xyz[:, 0], y=xyz[:, 1], z=xyz[:, 2])):
        np.testing.assert_array_equal(read_bytes(data).xyz, cloud.xyz)
    with pytest.raises(FileError, match="holds a, b, and it is unclear"):
        read_bytes(npz(a=xyz, b=xyz))
    with pytest.raises(FileError, match="pickled"):
        read_bytes(npz(points=np.array([{}], object)))


def test_an_array_on_its_side_is_turned():
    stream = io.BytesIO()
    np.save(stream, np.vstack([sphere(200).T, np.ones(200)]))
    with pytest.warns(mccli.MccliWarning, match="4×200"):
        np.testing.assert_array_equal(read_bytes(stream.getvalue()).xyz, sphere(200))


def glb(mode=0, **changes):
    """Four coloured corners, interleaved, under a quarter turn about z and then a move."""
    rows = np.zeros(4, [("xyz", "<f4", 3), ("rgba", "u1", 4)])
    rows["xyz"], rows["rgba"] = MESH.xyz, (255, 128, 0, 255)
    column = {"bufferView": 0, "count": 4}
    tree = {
        "scenes": [{"nodes": [0]}],
        "nodes": [
            {"translation": [10, 0, 0], "children": [1]},
            {"rotation": [0, 0, 0.5**0.5, 0.5**0.5], "mesh": 0},
        ],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0, "COLOR_0": 1}, "mode": mode}]}],
        "accessors": [
            column | {"componentType": 5126, "type": "VEC3"},
            column | {"componentType": 5121, "type": "VEC4", "byteOffset": 12, "normalized": True},
        ],
        "bufferViews": [{"buffer": 0, "byteLength": 64, "byteStride": 16}],
        "buffers": [{"byteLength": 64}],
    }
    text = json.dumps(tree | changes).encode().ljust(1000)
    head = struct.pack("<4sIII4s", b"glTF", 2, 1092, 1000, b"JSON")
    return head + text + struct.pack("<I4s", 64, b"BIN") + rows.tobytes()


def test_glb_applies_its_nodes_and_keeps_its_colours():
    cloud = read_bytes(glb())
    np.testing.assert_allclose(
        cloud.xyz, [(10, 0, 0), (10, 2, 0), (9, 2, 0), (9, 0, 0)], atol=1e-12
    )
    assert cloud.faces is None and cloud["green"].tolist() == [188] * 4  # linear 128 in sRGB
    assert read_bytes(glb(6)).faces.tolist() == [[0, 1, 2], [0, 2, 3]]
    assert read_bytes(glb(5)).faces.tolist() == [[0, 1, 2], [1, 3, 2]]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (glb()[:-9], "truncated"),
        (glb(extensionsRequired=["KHR_draco_mesh_compression"]), "export it uncompressed"),
        (glb(nodes=[{"children": [0]}]), "loop"),
        (glb(bufferViews=[{"buffer": 0, "byteLength": 20}]), "damaged"),
    ],
    ids=range(4),
)
def test_a_glb_that_cannot_be_read_says_why(data, cause):
    with pytest.raises(FileError, match=cause):
        read_bytes(data)
