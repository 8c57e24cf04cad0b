"""How the labels of data are read, matched with a model's, and inherited in fine-tuning."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import mccli
from mccli.datasets import open_dataset
from mccli.datasets.dataset import Example
from mccli.datasets.labels import CLASS_NAMES
from mccli.datasets.loading import load_examples, with_labels
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.matching import model_labels
from mccli.evaluation.stacking import stacked
from mccli.model.file import Description, Model
from mccli.synthetic.shapes import shape_cloud
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey
from mccli.training.fine_tuning import inherit_weights

from helpers import json_lines

QUICK = "--epochs 1 --batch-points 600 --points 600 --learning-rate 1e-9 --overwrite"


@pytest.fixture(scope="module")
def town():
    return town_survey(40, 2, 0)


def write(path, xyz, names=None, **fields):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    cloud = mccli.PointCloud(xyz, fields).with_metadata(label_names=dict(enumerate(names or [])))
    mccli.write(cloud, path)


def scores(run, arguments):
    return json_lines(run(f"evaluate {arguments} --json"))[0]


def test_a_classified_tile_is_scored_by_its_codes(run, town):
    write("tile.laz", town.xyz, classification=town["classification"])
    result = scores(run, "aerial tile.laz --no-rivals")
    run("segment tile.laz --model aerial --classification -o out.laz")
    truth, said = (
        np.where(np.isin(classes, (3, 4)), 5, classes)
        for classes in (town["classification"], mccli.read("out.laz")["classification"])
    )
    assert result["accuracy"] == pytest.approx(100 * np.mean(truth == said), abs=1)
    assert result["accuracy"] > 85 and "missing_labels" not in result
    assert result["classes"]["ground"]["points"] == np.sum(truth == 2)


def test_labels_are_matched_by_name_and_a_lacking_one_is_missed(run, folder, town):
    labels = town["label"].astype(np.int32)
    write("named.ply", town.xyz, ["ground", "vegetation", "building", "other"], label=labels)
    write("data/a.ply", town.xyz, label=3 - labels)
    (folder / "data/labels.txt").write_text("Other\nshed\nvegetation\nground")
    named, result = scores(run, "aerial named.ply"), run("evaluate aerial data/a.ply --json")
    (turned,) = json_lines(result)
    assert turned["missing_labels"] == ["shed"] and "no label for shed" in result.stderr
    assert turned["classes"]["ground"] == named["classes"]["ground"]
    sheds = np.sum(labels == 2)
    assert turned["classes"]["shed"] == {"iou": 0, "voxel_accuracy": 0, "points": sheds}
    assert turned["accuracy"] <= 100 * (1 - sheds / len(labels)) < named["accuracy"]
    (folder / "data/labels.txt").write_text("a\nb\nc\nd")
    assert "none of its labels" in run("evaluate aerial data", code=1).stderr


@pytest.mark.parametrize(
    ("model", "number", "names", "expected"),
    [
        ("aerial", 3, CLASS_NAMES, ["vegetation"]),
        ("aerial", 18, CLASS_NAMES, ["noise"]),
        ("aerial", 11, CLASS_NAMES, ["ground"]),
        ("aerial", 64, CLASS_NAMES, []),
        ("streets", 2, CLASS_NAMES, ["sidewalk", "terrain"]),
        ("rooms", 2, CLASS_NAMES, []),
        ("aerial", 0, {0: "sidewalk"}, ["ground"]),
        ("aerial", 0, {0: "High_Vegetation"}, ["vegetation"]),
        ("aerial", 0, {0: "vehicle"}, []),
        ("streets", 0, {0: "ground", 1: "sidewalk"}, ["terrain"]),
        ("aerial", 2, {}, ["building"]),
    ],
)
def test_which_of_a_models_labels_mean_the_same(model, number, names, expected):
    about = mccli.load_model(model).description
    found = model_labels(about, number, names, names is CLASS_NAMES)
    assert [about.labels[label] for label in found] == expected


def test_parts_and_classes_are_matched_by_name_too(run):
    chair = shape_cloud("chair", 1200)
    names = [name.removeprefix("chair/") for name in chair.metadata.label_names.values()]
    write("chair/a.ply", chair.xyz, names, label=chair["label"])
    write("loose.ply", chair.xyz, names, label=chair["label"])
    whole = scores(run, "parts loose.ply")
    assert whole["instance_miou"] > 50 and list(whole["classes"]) == ["chair"]
    write("chair/b.ply", chair.xyz, [n.replace("seat", "pad") for n in names], label=chair["label"])
    lacking = scores(run, "parts chair/b.ply")
    assert lacking["missing_labels"] == ["pad"]
    assert lacking["instance_miou"] < whole["instance_miou"] - 20
    write("throne/a.ply", chair.xyz)
    classes = scores(run, "classify . --without loose --without b")
    assert (classes["accuracy"], classes["missing_labels"]) == (50, ["throne"])


def test_class_0_is_unlabelled_and_withheld_points_are_left_out(folder, rng):
    classes, withheld = np.array([0, 2, 2, 6], "u1"), np.array([0, 0, 1, 0], "u1")
    write("a.laz", rng.uniform(0, 9, (4, 3)).round(2), classification=classes, withheld=withheld)
    dataset = open_dataset(Path("a.laz"))
    (example,) = load_examples(dataset, dataset.entries, with_labels)
    assert example.labels.tolist() == [-1, 2, 6]


def test_corrected_classes_win_over_our_stale_labels(run, folder, town):
    write("tile.laz", town.xyz)
    (folder / "tiles").mkdir()
    run("segment tile.laz --model aerial --classification -o tiles/a.laz")
    untouched = run("evaluate aerial tiles --no-rivals --json")
    assert "disagree" not in untouched.stderr and json_lines(untouched)[0]["accuracy"] > 99
    mended = mccli.read("tiles/a.laz")
    is_roof = mended["classification"] == 6
    mended.fields["classification"][is_roof] = 64
    mccli.write(mended, "tiles/b.laz")
    mccli.write(mended, "tiles/c.laz")

    message = run(f"train aerial tiles --from aerial {QUICK}").stderr
    assert f"b.laz: 'label' and 'classification' disagree on {is_roof.sum():,} points" in message
    about = mccli.load_model("aerial.safetensors").description
    assert about.scene["codes"]["class 64"] == 64 and 64 not in about.unused and 0 in about.unused
    # With the weights held still, it knows the ground only if it has inherited that.
    assert scores(run, "aerial.safetensors tiles/a.laz --no-rivals")["ground_error"] < 5

    message = run(f"train aerial tiles --from aerial --label-field label {QUICK}").stderr
    about = mccli.load_model("aerial.safetensors").description
    assert "disagree" not in message and about.labels[:3] == ["ground", "vegetation", "building"]
    assert about.scene["codes"]["building"] == 6
    assert "no 'kind' field" in run("evaluate aerial tiles --label-field kind", code=1).stderr


def test_an_unclassified_tile_keeps_its_labels(run, town):
    ones = np.ones(len(town), "u1")
    write("a.laz", town.xyz, ["ground", "vegetation"], label=town["label"], classification=ones)
    result = run("evaluate aerial a.laz --no-rivals --json")
    assert "disagree" not in result.stderr and json_lines(result)[0]["ground_error"] < 5


@pytest.mark.parametrize("network", ["default", "paper", "pointnet2"])
def test_fine_tuning_keeps_the_rows_of_shared_labels_and_categories(network):
    options = {} if network == "default" else {"k": 4}
    old = Description("parts", network, options, 4, ["leg", "top", "arm"], ["chair", "table"])
    new = replace(old, labels=["top", "knob", "leg", "lid"], categories=["box", "bin", "chair"])
    torch.manual_seed(0)
    parent, child = (Model(about, about.build()) for about in (old, new))
    inherit_weights(child, parent)
    before, after = parent.network.state_dict(), child.network.state_dict()
    resized = [name for name in before if before[name].shape != after[name].shape]
    assert len(resized) >= 3
    for name, tensor in before.items():
        if name not in resized:
            assert torch.equal(after[name], tensor)
        elif len(after[name]) == len(tensor):  # a layer that is given the category
            assert torch.equal(after[name][:, :-3], tensor[:, :-2])
            assert torch.equal(after[name][:, -1], tensor[:, -2])
        elif "categories" in name:
            assert torch.equal(after[name][2], tensor[0])
        else:
            assert torch.equal(after[name][[0, 2]], tensor[[1, 0]])
            assert not any(torch.equal(after[name][1], row) for row in tensor)


def test_offset_storeys_score_each_room_once_in_a_full_building(rng):
    boxes = [np.float32(rng.uniform(0, (4 + n, 5, 3), (3000, 3))) for n in range(5)]
    rooms = [Example("", "", box, np.full(len(box), n)) for n, box in enumerate(boxes)]
    about = Description("rooms", "", {}, 0)
    buildings = list(stacked(rooms, Conditions(storeys=2, stacking="offset"), about))
    assert [b.labels[[0, -1]].tolist() for b in buildings] == [[0, 1], [2, 3], [4, -1]]
    slabs = []
    for building in buildings:
        lower, upper = np.split(building.points, 2)
        slabs.append(upper[:, 2].min() - lower[:, 2].max())
        assert 0.2 < np.linalg.norm((upper.mean(axis=0) - lower.mean(axis=0))[:2]) < 4
    assert 0.1 < min(slabs) < max(slabs) - 0.1 < 1.1


def test_half_the_rings_are_also_scored_on_the_labels_common_in_whole_scans(run):
    sweep = street_scan(np.random.default_rng(0), spinner=3)
    road = list(sweep.metadata.label_names.values()).index("road")
    labels = np.where(sweep["label"] == road, 0, -1)
    labels[np.flatnonzero(labels < 0)[::7][:600]] = 1
    write("a.ply", sweep.xyz, ["road", "person"], label=labels)
    result = scores(run, "streets a.ply --half-rings")
    road, person = result["classes"].values()
    assert person["points"] < 500 and result["common_miou"] == road["iou"] > person["iou"]
    assert result["whole_common_miou"] == pytest.approx((road["iou"] + person["iou"]) / 2, abs=0.01)
