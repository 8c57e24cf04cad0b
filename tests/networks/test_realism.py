"""Teaching object networks with virtual scans, real ones and foreign things."""

import numpy as np
import pytest

import mccli
from mccli import ext
from mccli.datasets import open_dataset
from mccli.datasets.dataset import Example
from mccli.errors import MccliWarning
from mccli.synthetic.shapes import shape_cloud
from mccli.training.objects.auxiliary import AuxiliaryData
from mccli.training.recipe import Recipe, load_recipe
from mccli.training.task_registry import make_training_set
from mccli.transforms import object_scans

from helpers import json_lines, sphere

REALISM = {
    "real_share": 0.5,
    "cut": {"../rooms": {"table": "table"}},
    "foreign_share": 0.5,
    "foreign": ["../solids"],
    "skipped": ["chair_*"],
}


@pytest.fixture
def data(folder):
    room = shape_cloud("room", 40_000)
    clouds = {
        f"data/{s}/train/{n}.ply": shape_cloud(s, 500, n)
        for s in ("chair", "table")
        for n in (0, 1)
    }
    clouds |= {"solids/train/ball.ply": sphere(500), "solids/test/egg.ply": sphere(500)}
    clouds |= {"solids/train/chair_1.ply": shape_cloud("chair", 500), "rooms/train/a.ply": room}
    for name, cloud in clouds.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        mccli.write(cloud, name)
    (folder / "rooms/labels.txt").write_text("\n".join(room.metadata.label_names.values()))
    return folder / "data"


@pytest.mark.parametrize("up", ["z", "y"])
def test_a_virtual_scan_lies_on_the_shape_and_misses_its_underside(up, rng):
    ball = Example("", "", sphere(2000).astype(np.float32), np.arange(2000, dtype=np.int32))
    for _ in range(6):
        scan = object_scans.scanned(ball, up, 800, rng)
        assert object_scans.FEWEST_POINTS <= len(scan.points) <= 800
        assert np.median(np.linalg.norm(scan.points - ball.points[scan.labels], axis=1)) < 0.1
        assert np.mean(scan.points[:, "xyz".index(up)] < -0.97) < 0.012
        assert ext.KdTree(scan.points).nearest(ball.points)[1].max() > 0.15


def test_auxiliary_data_is_cut_from_scenes_and_read_from_training_splits_alone(data):
    auxiliary = AuxiliaryData(data, Recipe("classify", realism=REALISM), ["chair", "table"])
    assert [example.name[-8:] for example in auxiliary.foreign] == ["ball.ply"]
    ((table, *_),) = auxiliary.real
    assert table.group == "table" and 0.5 < np.ptp(table.points[:, 2]) < 1


def test_a_missing_folder_is_warned_of_and_skipped(data):
    recipe = Recipe("classify", realism={"foreign": ["../none"], "foreign_share": 0.5})
    with pytest.warns(MccliWarning, match="none: the recipe names this folder"):
        make_training_set(open_dataset(data), recipe)


@pytest.mark.filterwarnings("error")
def test_folders_that_a_stage_does_not_use_are_not_read(data):
    realism = {"foreign": ["../solids", "../none"], "real": ["../none"]}
    assert AuxiliaryData(data, Recipe("classify", realism=realism), ["chair"]).foreign == []


@pytest.mark.parametrize("task", ["classify", "parts"])
def test_a_recipe_with_realism_trains_a_model_that_knows_foreign_things(run, folder, data, task):
    (folder / "r.toml").write_text(
        f'task = "{task}"\nepochs = 2\nbatch_size = 4\npoints = 200\n'
        "[realism]\nscanned_share = 0.5\nstrays_share = 0.5\noblique_share = 0.5\n"
        "real_share = 0.5\n"
        'foreign_share = 0.5\nforeign = ["../solids"]\ncut = { "../rooms" = { table = "table" } }\n'
    )
    run(f"train {task} data --recipe r.toml")
    assert mccli.load_model(f"{task}.safetensors").description.knows_foreign


def test_a_stage_adds_its_own_realism_to_the_shared_one(folder):
    (folder / "r.toml").write_text(
        'format_version = 2\ntask = "classify"\n[realism]\nstrays_share = 0.1\nreal_share = 0.2\n'
        "[[stages]]\n[[stages]]\n[stages.realism]\nstrays_share = 0.3\n"
    )
    assert [stage.realism for stage in load_recipe(folder / "r.toml").stages] == [
        {"strays_share": 0.1, "real_share": 0.2},
        {"strays_share": 0.3, "real_share": 0.2},
    ]


def test_evaluate_scores_each_prefix_and_leaves_out_files_by_pattern(run, folder):
    (folder / "data/chair").mkdir(parents=True)
    for name, shape in (("a_0", "chair"), ("a_1", "chair"), ("b_0", "table"), ("c_0", "table")):
        mccli.write(shape_cloud(shape, 1024), f"data/chair/{name}.ply")
    (scores,) = json_lines(run("evaluate classify data --by-prefix --without c_* --json"))
    assert (scores["accuracy"], scores["mean_accuracy"]) == (66.67, 50)
    assert [group["clouds"] for group in scores["groups"].values()] == [2, 1]
