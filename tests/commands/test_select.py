import subprocess

import laspy
import numpy as np
import pytest

import mccli
from mccli.cloud import Metadata
from mccli.synthetic.shapes import shape_mesh

from helpers import MCCLI, assert_same_cloud, json_lines, sphere

NAMES = {12: "chair/back", 13: "chair/seat", 14: "chair/leg", 15: "chair/arm"}


@pytest.fixture
def cloud(folder):
    rows = np.arange(10)
    fields = {"label": (12 + rows % 3).astype("i4"), "confidence": (rows / 10).astype("f4")}
    xyz = np.column_stack([rows, -rows, rows / 10]).astype("f4")
    mccli.write(mccli.PointCloud(xyz, fields, None, Metadata(label_names=NAMES)), "a.ply")
    return mccli.read("a.ply")


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ("--label chair/back", [0, 3, 6, 9]),
        ("--label Leg,13", [1, 2, 4, 5, 7, 8]),
        ("--label leg --label seat --invert", [0, 3, 6, 9]),
        ("--where confidence>=0.8", [8, 9]),
        ("--where confidence<=0.1", [0, 1]),
        ("--where y<-2.5e0 --where Label!=12 --where x<8", [4, 5, 7]),
        ("--box 2,-9,5,0", [2, 3, 4, 5]),
        ("--box 9,0,0.3,0,-9,0.1", [1, 2, 3]),
        ("--label back --box 1,-9,9,0 --where x<9 --invert", [0, 1, 2, 4, 5, 7, 8, 9]),
    ],
)
def test_rows_that_meet_every_condition_pass_unchanged(run, cloud, options, rows):
    run(f"select a.ply {options}")
    result = mccli.read("a.selected.ply")
    assert_same_cloud(result, cloud.select(rows))
    assert result.metadata.label_names == NAMES


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--label wing", 1, "a.ply: it has no label 'wing'; its labels are 12 chair/back, 13"),
        ("--label 3", 1, "no label '3'"),
        ("--where height>1", 1, "its fields are x, y, z, label, confidence"),
        ("--split-by height", 1, "its fields are x, y, z"),
        ("--where x>y", 2, "and a number"),
        ("--where __import__('os').mkdir('ran')", 2, "and a number"),
        ("--box 1,2,3", 2, "X0,Y0,X1,Y1"),
        ("--split-by label -o -", 2, "several files"),
    ],
)
def test_a_wrong_condition_is_refused(run, cloud, folder, options, code, words):
    assert words in run(f"select a.ply {options}", code=code).stderr
    assert [path.name for path in folder.iterdir()] == ["a.ply"]


@pytest.mark.parametrize("extension", ["ply", "laz", "pcd", "csv", "xyz", "npy"])
def test_an_empty_result_is_a_valid_file_with_a_warning(run, cloud, extension):
    assert (
        "result is empty"
        in run(f"select a.ply --label arm -o e.{extension} --preview e.png").stderr
    )
    assert len(mccli.read(f"e.{extension}")) == 0


def test_split_writes_a_file_for_each_label_and_never_over_another(run, cloud, folder):
    (report,) = json_lines(run("select a.ply --split-by label --where x>0 --json"))
    names = [f"a.selected.chair_{part}.ply" for part in ("back", "seat", "leg")]
    assert [piece["output"] for piece in report["outputs"]] == names
    assert_same_cloud(mccli.read(names[0]), cloud.select([3, 6, 9]))
    (folder / names[0]).unlink()
    assert "it exists" in run("select a.ply --split-by label", code=1).stderr
    assert not (folder / names[0]).exists()
    run("select . --split-by label --skip-existing")
    assert sorted(path.name for path in folder.iterdir()) == sorted(["a.ply", *names])


def test_las_flags_and_classes(run):
    tile = laspy.create(point_format=1)
    tile.x = tile.y = tile.z = np.arange(6.0)
    tile.classification, tile.withheld = [2, 2, 3, 5, 6, 2], [0, 1, 0, 0, 0, 0]
    tile.write("a.las")
    run("select a.las --label ground --where withheld==0")
    assert list(laspy.read("a.selected.las").x) == [0, 5]
    assert list(mccli.select(mccli.read("a.las"), label="vegetation")["x"]) == [2, 3]
    run("select a.las --split-by classification -o c.laz")
    assert list(laspy.read("c.6.laz").x) == [4]


def test_outliers_are_those_of_the_usual_definition(rng):
    points = np.concatenate([sphere(600), rng.uniform(-2, 2, (30, 3))])
    means = np.sort(np.linalg.norm(points[:, None] - points, axis=2))[:, 1:9].mean(axis=1)
    expected = points[means <= means.mean() + 2 * means.std()]
    assert 600 <= len(expected) < 620
    np.testing.assert_array_equal(mccli.select(points, no_outliers=True).xyz, expected)


def test_nan_meets_no_condition_and_a_mesh_keeps_its_whole_faces():
    cloud = mccli.PointCloud(sphere(3), {"v": np.array([1, np.nan, 2])})
    assert mccli.select(cloud, where="v != 1")["v"].tolist() == [2]
    mesh = shape_mesh("table")
    top = mccli.select(mesh, label="top")
    on_top = mesh.faces[mesh["label"][mesh.faces[:, 0]] == 1]
    np.testing.assert_array_equal(top.xyz[top.faces], mesh.xyz[on_top])


def test_it_starts_without_torch_or_pyproj(cloud):
    command = [MCCLI[0], "-X", "importtime", *MCCLI[1:], "select", "a.ply", "--no-outliers"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "numpy" in imports and "torch" not in imports and "pyproj" not in imports


def test_ground_is_found_among_a_streets_labels_and_cloudcompares_classes():
    names = dict(enumerate(["road", "sidewalk", "terrain", "building"]))
    xyz = np.arange(12).reshape(4, 3)
    street = mccli.PointCloud(xyz, {"label": np.arange(4)}, None, Metadata(label_names=names))
    survey = mccli.PointCloud(xyz, {"scalar_Classification": np.array([2, 11, 2, 6], "f4")})
    for cloud in (street, survey):
        np.testing.assert_array_equal(mccli.select(cloud, label="ground").xyz, xyz[:3])
    assert len(mccli.select(survey, where="classification==6")) == 1


def test_no_data_meets_no_comparison_and_is_kept_as_it_was():
    fields = {"height": np.array([1, 2, 255], "u1")}
    cloud = mccli.PointCloud(np.eye(3), fields, None, Metadata(no_data={"height": 255}))
    assert mccli.select(cloud, where="height>=2")["height"].tolist() == [2]
    assert mccli.select(cloud, where="height>=2", invert=True)["height"].tolist() == [1, 255]


def test_withheld_points_keep_no_stray_company():
    xyz = np.vstack([sphere(500), np.full((21, 3), 9)])
    cloud = mccli.PointCloud(xyz, {"withheld": (np.arange(521) > 500).astype("u1")})
    kept = mccli.select(cloud, no_outliers=True)
    assert kept["withheld"][kept["x"] == 9].tolist() == [1] * 20


def test_a_rasters_name_points_to_rasterize(run, cloud):
    assert "mccli rasterize" in run("select a.ply -o dtm.asc").stderr
    assert "mccli rasterize" in run("select a.ply -o dtm.tif", code=2).stderr
