"""Files as other programs write them, and what they must find in ours."""

import io
import struct

import laspy
import numpy as np
import plyfile
import pytest
from formats.samples import CORNERS, TRIANGLES, colmap, vtk
from formats.test_las_records import las_bytes
from formats.test_ordinary_files import glb

import mccli
from mccli.errors import FileError

from helpers import json_lines, read_bytes, sphere, to_bytes

ON_A_MAP = (sphere(50) * 20 + (500_000, 5_400_000, 100)).round(3)
PCD = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH {0}\nHEIGHT {1}\nPOINTS 50\nDATA ascii\n"
PLY = "ply\nformat ascii 1.0\nelement vertex 50\n" + "property float {}\n" * 3 + "end_header\n"


def rows(xyz, spelling="{}"):
    return "".join(" ".join(map(spelling.format, row)) + "\n" for row in xyz.tolist())


@pytest.mark.parametrize("header", [PCD.format(50, 1), PLY.format(*"xyz")], ids=["pcd", "ply"])
def test_text_keeps_the_digits_that_its_declared_float32_would_lose(header):
    degrees = (sphere(50) / 1000 + (9, 48, 0)).round(8)
    for xyz in (ON_A_MAP, degrees):
        np.testing.assert_array_equal(read_bytes(header + rows(xyz)).xyz, xyz)
    for xyz, spelling in ((ON_A_MAP.astype("f4"), "{:.8g}"), (sphere(50), "{}")):
        assert read_bytes(header + rows(xyz, spelling)).metadata.coordinate_type == "float32"


def test_pcd_without_a_width_is_read_by_its_count():
    cloud = read_bytes(PCD.format(0, 0) + rows(ON_A_MAP))
    assert len(cloud) == 50 and cloud.metadata.grid is None


def test_veloviews_columns_are_known():
    text = '"intensity","Points_m_XYZ:0","Points_m_XYZ:1","Points_m_XYZ:2"\n47,0.5,6.7,-1.8\n'
    assert read_bytes(text, "csv").xyz.tolist() == [[0.5, 6.7, -1.8]]


@pytest.mark.parametrize("xyz", [sphere(300), ON_A_MAP.repeat(6, 0), (sphere(300) * 50).round()])
@pytest.mark.parametrize("columns", [None, "x,y,z"])
def test_bare_rows_of_float64_are_read(xyz, columns):
    xyz = xyz * (1, 0.5, 0.25)
    np.testing.assert_array_equal(read_bytes(xyz.tobytes(), "bin", columns=columns).xyz, xyz)


@pytest.mark.parametrize(
    "data", [colmap(True), colmap(False), colmap(False).split(b"\n", 2)[2]], ids=range(3)
)
def test_colmaps_points_are_read(data):
    cloud = read_bytes(data)
    np.testing.assert_array_equal(cloud.xyz, CORNERS)
    assert cloud["id"].tolist() == [7, 8, 9, 10] and cloud["track_length"].tolist() == [2, 3, 4, 5]
    assert [cloud[name][3] for name in ("red", "green", "blue", "error")] == [200, 120, 40, 0.5]
    with pytest.raises(FileError, match="COLMAP"):
        read_bytes(data[:-4], "colmap")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("cells", ["POLYGONS", "OFFSETS", "CELLS"])
def test_legacy_vtk_is_read(binary, cells):
    cloud = read_bytes(vtk(binary, cells))
    np.testing.assert_array_equal(cloud.xyz, CORNERS)
    assert cloud.faces.tolist() == TRIANGLES and cloud["intensity"].tolist() == [10, 32, 9, 13]
    assert cloud.normals[3].tolist() == [0, 0, 1] and cloud.colors[3].tolist() == [1, 0, 0]
    assert cloud["scan line"][3] == 4000


def test_what_is_not_read_of_vtk_is_named():
    with pytest.warns(mccli.MccliWarning, match="'area'"):
        read_bytes(vtk(False) + b"CELL_DATA 1\nSCALARS area float\n2\n")
    with pytest.raises(FileError, match="STRUCTURED_POINTS"):
        read_bytes(vtk(False).replace(b"POLYDATA", b"STRUCTURED_POINTS"))


def test_a_grids_null_is_tested_before_its_multiplier():
    header = (
        "north: 2\nsouth: 0\neast: 2\nwest: 0\nrows: 2\ncols: 2\nnull: -9999\nmultiplier: 0.1\n"
    )
    assert read_bytes(header + "10 20\n-9999 40\n")["z"].tolist() == [1, 2, 4]


def test_a_batch_of_clouds_is_told_from_an_organised_one():
    def npy(array):
        stream = io.BytesIO()
        np.save(stream, array)
        return stream.getvalue()

    batch = sphere(400).reshape(4, 100, 3)
    for array in (batch, batch.transpose(0, 2, 1)):
        with pytest.warns(mccli.MccliWarning, match="4 clouds of 100 points"):
            cloud = read_bytes(npy(array))
        np.testing.assert_array_equal(cloud.xyz[cloud["cloud"] == 2], batch[2])
    image = np.dstack([*np.mgrid[:20, :30], np.ones((20, 30))])
    assert read_bytes(npy(image)).metadata.grid == (30, 20)


def test_gltf_instances_are_placed_and_other_required_extensions_are_named():
    instanced = {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": 0}}}
    nodes = [{"mesh": 0, "scale": [2, 2, 2], "extensions": instanced}]
    cloud = read_bytes(glb(nodes=nodes, extensionsRequired=[*instanced, "KHR_materials_unlit"]))
    np.testing.assert_array_equal(cloud.xyz, 2 * (CORNERS[:, None] + CORNERS).reshape(-1, 3))
    with pytest.raises(FileError, match="CESIUM_RTC"):
        read_bytes(glb(extensionsRequired=["CESIUM_RTC"]))


@pytest.mark.parametrize("stem", ["Normal{}", "normal {}", "normal_{}"])
def test_normals_get_the_usual_names_and_las_keeps_its_own(stem):
    names = [stem.format(axis.upper() if stem[0] == "N" else axis) for axis in "xyz"]
    cloud = read_bytes(bytes(las_bytes(**dict(zip(names, sphere(20).T, strict=True)))))
    piped = to_bytes(cloud, "ply")
    np.testing.assert_array_equal(
        plyfile.PlyData.read(io.BytesIO(piped))["vertex"]["ny"], sphere(20)[:, 1]
    )
    assert to_bytes(read_bytes(piped), "las") == to_bytes(cloud, "las")
    assert set(names) < set(read_bytes(to_bytes(cloud, "las")).fields)


@pytest.mark.parametrize("mark", [-3.4028235e38, -99999999])
def test_a_height_that_stands_for_no_data_does_not_spoil_a_las_grid(mark):
    xyz = ON_A_MAP.copy()
    xyz[:30, 2] = mark
    with pytest.warns(mccli.MccliWarning, match="30 rows .* no data"):
        data = to_bytes(xyz, "las")
    np.testing.assert_allclose(laspy.read(io.BytesIO(data)).xyz, ON_A_MAP[30:], rtol=0, atol=1e-8)


def test_the_report_counts_only_the_rows_that_a_las_file_got(run):
    xyz = ON_A_MAP.copy()
    xyz[:30, 2], xyz[30:35] = -3.4028235e38, np.nan
    np.save("grid.npy", xyz)
    (report,) = json_lines(run("convert grid.npy -o grid.las --json"))
    assert report["points"] == len(laspy.read("grid.las").points) == report["input_points"] - 35


def test_heights_do_not_coarsen_the_scale_of_degrees():
    xyz = (sphere(50) * (0.01, 0.01, 0) + (9, 48, 0)).round(9)
    xyz[0, 2] = -9999
    np.testing.assert_allclose(read_bytes(to_bytes(xyz, "las")).xyz, xyz, rtol=0, atol=1e-11)


def test_a_mark_for_no_data_follows_a_field_to_its_new_name():
    cloud = mccli.PointCloud(ON_A_MAP, {"height": np.arange(50, dtype="i2")})
    cloud = cloud.with_metadata(no_data={"height": 7}).with_fields({"height": np.zeros(50, "f4")})
    assert read_bytes(to_bytes(cloud, "las")).metadata.no_data == {"height_original": 7}


def test_las_1_5_keeps_its_version_and_its_range_of_times():
    cloud = read_bytes(bytes(las_bytes(6, "1.5")))
    cloud.fields["gps_time"] = np.arange(20.0) + 5
    data = to_bytes(cloud, "laz")
    assert data[25] == 5 and struct.unpack_from("<2d", data, 375) == (24, 5)
