"""What PLY, PCD and LAS files hold besides plain columns."""

import io

import laspy
import numpy as np
import plyfile
import pytest
from laspy.vlrs.vlrlist import VLRList

import mccli

from helpers import assert_same_cloud, read_bytes, sphere, to_bytes

MESH = """ply
format ascii 1.0
comment scanned twice
obj_info num_cols 2
element camera 1
property float focal
element vertex 5
property float x
property float y
property float z
property list uchar short seen_by
element face 2
property list uchar int vertex_indices
property uchar material
element edge 1
property int vertex1
property int vertex2
end_header
35.5
0 0 0 2 7 8
1 0 0 0
1 1 0 1 9
0 1 0 0
0 0 1 0
4 0 1 2 3 5
3 0 1 4 6
0 4
"""


@pytest.mark.parametrize("encoding", ["ascii", "binary", "big-endian"])
def test_ply_keeps_polygons_lists_and_other_elements(encoding):
    data = to_bytes(read_bytes(to_bytes(read_bytes(MESH), "ply", encoding=encoding)), "ply")
    before, after = (plyfile.PlyData.read(io.BytesIO(d)) for d in (MESH.encode(), data))
    for element in before:
        for column in element.properties:
            rows = (
                [np.asarray(v).tolist() for v in e[column.name]]
                for e in (element, after[element.name])
            )
            assert next(rows) == next(rows)
    assert (after.comments, after.obj_info, after.text) == (
        ["scanned twice"],
        ["num_cols 2"],
        encoding == "ascii",
    )
    assert read_bytes(data).faces.tolist() == [[0, 1, 2], [0, 2, 3], [0, 1, 4]]


def test_a_subset_drops_only_the_elements_that_point_at_rows():
    with pytest.warns(mccli.MccliWarning, match="'edge'"):
        data = to_bytes(read_bytes(MESH).select([0, 2]), "ply")
    assert [element.name for element in plyfile.PlyData.read(io.BytesIO(data))] == [
        "vertex",
        "camera",
    ]


def test_another_format_names_what_it_leaves_out():
    with pytest.warns(mccli.MccliWarning) as caught:
        to_bytes(read_bytes(MESH), "csv")
    assert all(
        word in " ".join(str(w.message) for w in caught) for word in ("faces", "camera", "seen_by")
    )


def test_ply_splits_integers_that_it_has_no_type_for():
    stamps = np.array([2**62 + 1, -(2**60) - 3])
    with pytest.warns(mccli.MccliWarning, match="'stamp'"):
        cloud = read_bytes(to_bytes(mccli.PointCloud(sphere(2), {"stamp": stamps}), "ply"))
    np.testing.assert_array_equal(
        cloud["stamp_high"].astype("i8") * 2**32 + cloud["stamp_low"], stamps
    )


ORGANISED = """# .PCD v.7
VERSION .7
FIELDS x y z _ rgb normal_x histogram
SIZE 4 4 4 1 4 4 8
TYPE F F F U F F I
COUNT 1 1 1 1 1 1 2
WIDTH 2
HEIGHT 2
VIEWPOINT 1 2 3 0 1 0 0
POINTS 4
DATA ascii
1 2 3 0 2.3418052e-38 1 5 6
nan nan nan 0 66051 0 7 8
4 5 6 0 0 1 9 10
7 8 9 0 0 1 11 12
"""


@pytest.mark.parametrize("encoding", ["ascii", "binary", "compressed"])
def test_pcd_keeps_its_grid_viewpoint_colours_and_arrays(encoding):
    cloud = read_bytes(ORGANISED)
    assert (cloud["red"].tolist(), cloud["blue"].tolist()) == ([255, 1, 0, 0], [0, 3, 0, 0])
    assert cloud["histogram"].shape == (4, 2) and "nx" in cloud
    data = to_bytes(cloud, "pcd", encoding=encoding)
    assert_same_cloud(read_bytes(data), cloud)
    assert b"FIELDS x y z rgb normal_x histogram\n" in data
    assert b"WIDTH 2\nHEIGHT 2\nVIEWPOINT 1 2 3 0 1 0 0\n" in data


@pytest.fixture(params=[("1.2", 3), ("1.3", 1), ("1.4", 7)], ids=str)
def survey(request, rng):
    header = laspy.LasHeader(version=request.param[0], point_format=request.param[1])
    header.scales, header.offsets = np.array([0.01, 0.002, 0.0025]), np.array([6e5, 5e6, -3.5])
    header.vlrs.append(laspy.VLR("LASF_Projection", 2112, "WKT", b'PROJCS["somewhere"]\0'))
    header.vlrs.append(laspy.VLR("vendor", 7, "settings", b"\1\2\3"))
    header.add_extra_dims(
        [
            laspy.ExtraBytesParams("label", "u1"),
            laspy.ExtraBytesParams("echo", "3i2", "widths", np.array([1.0, 2, 3]), np.full(3, 0.1)),
        ]
    )
    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(50, header=header))
    las.points.array.view("u1")[:] = rng.integers(100, size=las.points.array.nbytes)
    if request.param[0] == "1.4":
        las.evlrs = VLRList([laspy.VLR("vendor", 8, "more", b"\4" * 70_000)])
    return las


@pytest.mark.parametrize("format", ["las", "laz"])
def test_las_keeps_its_records_and_puts_our_fields_in_extra_bytes(survey, format):
    stream = io.BytesIO()
    survey.write(stream)
    cloud = read_bytes(stream.getvalue()).with_fields({"label": np.arange(50, dtype="i4") - 1})
    after = laspy.read(io.BytesIO(to_bytes(cloud.select(np.arange(40)), format)))
    for name in survey.points.array.dtype.names:
        kept = "label_original" if name == "label" else name
        np.testing.assert_array_equal(after.points.array[kept], survey.points.array[name][:40])
    np.testing.assert_array_equal(after["label"], np.arange(40) - 1)
    np.testing.assert_array_equal(
        [after.header.scales, after.header.offsets], [survey.header.scales, survey.header.offsets]
    )
    assert (after.header.version, after.point_format.id) == (
        survey.header.version,
        survey.point_format.id,
    )
    assert after.vlrs.get_by_id("LASF_Projection")[0].string == 'PROJCS["somewhere"]'
    assert after.vlrs.get_by_id("vendor")[0].record_data == b"\1\2\3"
    assert [len(r.record_data) for r in after.evlrs or ()] == [
        len(r.record_data) for r in survey.evlrs or ()
    ]
    with pytest.warns(mccli.MccliWarning, match="coordinate reference system"):
        to_bytes(cloud, "csv")


def test_las_says_when_it_must_round_or_rename():
    cloud = mccli.PointCloud(sphere(5), {"user_data": np.linspace(0, 1, 5)})
    with pytest.warns(mccli.MccliWarning) as caught:
        result = read_bytes(to_bytes(cloud, "las"))
    assert "steps of 1e-09" in str(caught[0].message) and "0 to 255" in str(caught[1].message)
    np.testing.assert_allclose(result.xyz, cloud.xyz, atol=1e-9)
    np.testing.assert_array_equal(result["user_data_extra"], cloud["user_data"])
