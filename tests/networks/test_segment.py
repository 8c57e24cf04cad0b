import laspy
import numpy as np
import pytest

import mccli
from mccli.geometry import rotation, to_z_up
from mccli.inference.objects import parts
from mccli.synthetic.shapes import shape_cloud, shape_mesh

from helpers import json_lines, label_names, sphere


def agreement(result, truth):
    return np.mean(label_names(result) == label_names(truth))


def assert_room_is_understood(result, truth):
    """Bare walls and a plain box of a cupboard can pass for doors or boards. The rest cannot."""
    found, names = label_names(result), label_names(truth)
    for name in ("floor", "ceiling", "table", "chair"):
        assert np.mean(found[names == name] == name) > 0.85, name
    assert agreement(result, truth) > 0.7


def test_the_command_labels_a_chair_and_keeps_the_rest(run, chair, folder):
    result = run("segment chair.ply")
    cloud = mccli.read("chair.segmented.ply")
    assert agreement(cloud, chair) > 0.93
    assert list(cloud.fields) == ["serial", "label", "confidence", "red", "green", "blue"]
    np.testing.assert_array_equal(cloud.xyz, chair.xyz)
    assert cloud.metadata.label_names[12] == "chair/back"
    assert result.stdout == "" and "model parts, category chair, up z" in result.stderr
    assert f"{(cloud['label'] == 14).sum():,}" in next(
        line for line in result.stderr.splitlines() if "chair/leg" in line
    )
    run("segment chair.ply -o again.ply")
    assert (folder / "again.ply").read_bytes() == (folder / "chair.segmented.ply").read_bytes()


@pytest.mark.parametrize(
    ("shape", "count", "up", "scale"),
    [
        ("chair", 500, "y", 1000),
        ("table", 300_000, "z", 0.01),
        ("lamp", 3000, "y", 10),
        ("chair", 3000, "-z", 1),
    ],
)
def test_objects_in_any_pose_and_at_any_density(shape, count, up, scale):
    truth = shape_cloud(shape, count, seed=1)
    result = mccli.segment(scale * (truth.xyz @ rotation((0, 0, 1), 0.6) @ to_z_up(up) + 5e5))
    assert result.metadata.choices == {"model": "parts", "category": shape, "up": up}
    assert agreement(result, truth) > 0.9


@pytest.mark.filterwarnings("ignore::mccli.errors.MccliWarning")
@pytest.mark.parametrize("is_on_a_map", [True, False])
def test_las_has_z_up_whatever_it_looks_like_and_on_a_map_is_no_object(is_on_a_map, folder):
    survey = laspy.create(point_format=0)
    survey.x, survey.y, survey.z = (10 * shape_cloud("chair", 1000).xyz @ to_z_up("y")).T
    if is_on_a_map:
        survey.vlrs.append(laspy.VLR("LASF_Projection", 2112, "WKT", b'PROJCS["somewhere"]\0'))
    survey.write(folder / "survey.las")
    cloud = mccli.read(folder / "survey.las")
    result = mccli.segment(cloud).metadata
    assert result.up == mccli.classify(cloud).choices["up"] == "z"
    assert (result.choices["model"] != "parts") == is_on_a_map
    assert mccli.segment(cloud.xyz).metadata.up == "y"
    assert mccli.segment(cloud, up="x").metadata.up == "x"


def test_a_far_outlier_does_not_shrink_the_object():
    truth = shape_cloud("chair", 2000)
    truth.xyz[0] = 1e6
    assert agreement(mccli.segment(truth.xyz), truth) > 0.92


def test_a_mesh_keeps_its_faces_and_gets_labelled_vertices():
    mesh = shape_mesh("table")
    result = mccli.segment(mesh)
    np.testing.assert_array_equal(result.faces, mesh.faces)
    np.testing.assert_array_equal(result["label_original"], mesh["label"])
    assert set(label_names(result)[mesh["z"] < 0.3]) == {"table/leg"}


def test_a_given_category_limits_the_labels(run, chair):
    (report,) = json_lines(run("segment chair.ply --category Table --json"))
    assert {row["label"] for row in report["labels"]} <= {47, 48, 49}
    assert "airplane, bag" in run("segment chair.ply --category sofa --overwrite", code=1).stderr


@pytest.mark.parametrize(
    ("size", "lead", "is_kept"), [(3, 0.3, False), (3, 6, True), (40, 0.3, True)]
)
def test_a_part_is_left_out_only_if_it_is_both_tiny_and_doubtful(size, lead, is_kept):
    model, points = mccli.load_model("parts"), sphere(200)
    top, leg, _ = model.description.parts["table"]
    logits = np.full((200, 50), -20, np.float32)
    logits[:, top], logits[:size, leg] = 0, lead
    labels, confidence = parts.PartLogits(model, points, logits, None, None).labels("table", points)
    assert list(labels) == [leg if is_kept else top] * size + [top] * (200 - size)
    assert (confidence[0] > 0.5) == is_kept  # the part that was left out keeps its share


def test_colours_are_painted_over_only_on_request():
    grey = {name: np.full(800, 90, "u1") for name in ("red", "green", "blue")}
    cloud = mccli.PointCloud(shape_cloud("chair", 800).xyz, grey)
    assert (mccli.segment(cloud)["red"] == 90).all()
    painted = mccli.segment(cloud, colorize=True)
    assert (painted["red_original"] == 90).all() and len(set(painted["red"])) > 2


@pytest.mark.parametrize(("units", "scale", "up"), [("m", 1, "z"), ("mm", 1000, "y")])
def test_a_room_is_recognised_in_any_units_and_at_any_height(units, scale, up):
    truth = shape_cloud("room", 60_000)
    result = mccli.segment(scale * (truth.xyz @ rotation((0, 0, 1), 0.4) @ to_z_up(up) + 321))
    assert result.metadata.choices == {"model": "rooms", "up": up, "units": units}
    assert_room_is_understood(result, truth)


@pytest.mark.filterwarnings("ignore::mccli.errors.MccliWarning")
def test_a_room_with_glimpses_through_its_doors_is_still_a_room(rng):
    beyond = rng.uniform((3, -0.5, 0), (16, 0.5, 0), (2500, 3))
    beyond[::2] = beyond[::2] @ rotation((0, 0, 1), 1.2)
    points = np.concatenate([shape_cloud("room", 40_000).xyz, beyond])
    assert mccli.segment(points).metadata.choices["model"] == "rooms"


def test_a_tilted_room_is_levelled():
    truth = shape_cloud("room", 60_000)
    assert_room_is_understood(mccli.segment(truth.xyz @ rotation((1, 1, 0), 0.3), "rooms"), truth)


def test_a_line_gets_one_short_warning_and_strict_writes_nothing(run, folder):
    mccli.write(np.linspace((0, 0, 0), (1, 2, 3), 500), "line.ply")
    result = run("segment line.ply --json")
    (warning,) = [line for line in result.stderr.splitlines() if line.startswith("warning")]
    assert "unlike the training data" in warning and len(warning) < 160
    assert json_lines(result)[0]["familiar"] is False
    for command in ("segment line.ply -o strict.ply", "classify line.ply"):
        assert "line.ply: it looks unlike" in run(f"{command} --strict", code=1).stderr
    assert not (folder / "strict.ply").exists()


def test_units_may_be_a_number(run):
    truth = shape_cloud("room", 40_000)
    mccli.write(truth.xyz / 0.37, "room.ply")
    (report,) = json_lines(run("segment room.ply --units 0.37 --json --strict"))
    assert (report["model"], report["units"], report["familiar"]) == ("rooms", 0.37, True)
    assert_room_is_understood(mccli.read("room.segmented.ply"), truth)
    assert "metres per unit" in run("segment room.ply --units furlong", code=2).stderr
