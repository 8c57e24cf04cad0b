"""Training and scoring scenes: merged labels, LAS classes, stages and corruptions."""

from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np
import pytest
import safetensors.torch
import torch

import mccli
from mccli import bundled
from mccli.datasets import open_dataset
from mccli.datasets.dataset import Example, possible_labels
from mccli.evaluation.confusion import ConfusionMatrix
from mccli.evaluation.matching import LabelMatcher
from mccli.model.file import Description
from mccli.preprocess.scene_frame import heights_above
from mccli.synthetic import scanners
from mccli.synthetic.shapes import shape_cloud
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey
from mccli.training import losses
from mccli.training.recipe import load_recipe
from mccli.training.task_registry import make_training_set
from mccli.training.variety import FOLDER_KEYS
from mccli.transforms import scanner
from mccli.transforms.clutter import with_clutter
from mccli.transforms.relief import terraces
from mccli.transforms.rings import ring_numbers

from helpers import ignoring_warnings, json_lines

SMALL = """
task = "aerial"
network = "detailed"
batch_size = 2
points = 400
learning_rate = 0.01
protocols = ["uniform"]
noise = 0.0
options = { radii = [0.7, 1.5, 3.0], widths = [8, 16, 16], depths = [1, 1] }
scene = { spacing = 0.3, grain = 1.5, features = ["terrain"], guess_units = false, trust_z = 9 }
"""
LABELS = ["ground", "vegetation", "building", "water", "bridge", "other", "noise"]


def labelled(folder, name, merge=False, seed=0):
    town = town_survey(50, 2, seed)
    labels = np.array([0, 1, 2, 5], "u1")[town["label"]]
    labels[(labels > 0) & merge] = 254
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    mccli.write(mccli.PointCloud(town.xyz, {"label": labels}), folder / name)
    (folder / "labels.txt").write_text("\n".join(LABELS))
    (folder / "merged.txt").write_text("254 vegetation building bridge other noise\n")


def test_las_classes_are_learnt_named_and_the_only_ones_predicted(run, folder):
    (folder / "tiles").mkdir()
    for seed in range(4):
        town = town_survey(50, 2, seed)
        classes = np.where(town["classification"] == 5, 64, town["classification"]).astype("u1")
        mccli.write(mccli.PointCloud(town.xyz, {"classification": classes}), f"tiles/{seed}.laz")
    (folder / "small.toml").write_text(SMALL)
    for epochs in (1, 40):
        run(f"train aerial tiles --recipe small.toml --epochs {epochs} --overwrite")
        run("segment tiles/3.laz --model aerial.safetensors --classification -o a.laz --overwrite")
        names = mccli.read("a.laz").metadata.label_names
        assert names == {1: "unclassified", 2: "ground", 6: "building", 64: "class 64"}
        after = laspy.read("a.laz")
        assert set(after["label"]) <= names.keys()
        np.testing.assert_array_equal(after.classification, after["label"])
    assert np.mean(after.classification == classes) > 0.85


def test_a_merged_label_costs_the_log_of_its_summed_chances():
    possible = torch.from_numpy(possible_labels(3, {7: (1, 2)})[[0, 7]])
    logits = torch.tensor([[0.5, 0.3, 0.2], [0.5, 0.3, 0.2]]).log()
    cost = losses.partial_label_cross_entropy(logits, possible, torch.tensor([1.0, 3.0]))
    assert cost.item() == pytest.approx(-np.log(0.5))
    assert losses.soft_iou_loss(logits, possible).item() == pytest.approx(1 - 0.5 / 1.5)


def test_scores_with_merged_labels_follow_their_definition():
    about = Description("aerial", "", {}, 0, ["ground", "tree", "roof"])
    about.scene = {"codes": {"ground": 2}}
    points, predicted = np.arange(21.0).reshape(7, 3), np.array([0, 1, 1, 1, 2, 0, 2])
    labels, merged = np.array([0, 0, 1, 7, 7, 7, 8]), {7: (1, 2), 8: (0, 1)}
    matcher, matrix = LabelMatcher(about), ConfusionMatrix()
    truth = matcher.matched(Example("", "", points, labels, merged=merged)).labels
    matrix.add(points, truth, predicted)
    sides = [matcher.truths[row].is_ground for row in truth]
    assert sides == [True, True, False, False, False, False, None]
    matrix.add_ground("ground_error", np.array([*sides[:-1], -1]), predicted == 0)
    scores = matrix.scores(matcher)
    assert {name: row["iou"] for name, row in scores["classes"].items()} == {
        "ground": 33.33,
        "tree": 50,
    }
    assert (scores["accuracy"], scores["ground_error"]) == (57.14, 33.33)


@pytest.mark.parametrize(
    ("line", "cause"),
    [("254 shrub", "no 'shrub'"), ("3 ground", "not a code"), ("254", "not a code")],
)
def test_a_bad_list_of_merged_labels_is_refused(run, folder, line, cause):
    labelled(folder / "data", "a.ply")
    (folder / "data/merged.txt").write_text(line)
    message = run("evaluate aerial data", code=1).stderr
    assert "merged.txt" in message and cause in message


def test_evaluate_scores_each_survey_and_under_corruptions(run, folder):
    labelled(folder / "data", "full/a.ply")
    labelled(folder / "data", "coarse/a.ply", merge=True, seed=1)

    def scores(options):
        return json_lines(run(f"evaluate aerial data {options} --json"))[0]

    both = scores("--pose any")
    errors = [group["ground_error"] for group in both["groups"].values()]
    assert both["mean_ground_error"] == pytest.approx(np.mean(errors), abs=0.01)
    assert both["worst_ground_error"] == max(errors) < 3
    assert list(both["groups"]["coarse"]["classes"]) == ["ground"]
    hard = scores("--without coarse --density 1 --strays 2 --no-returns --no-rivals")["classes"]
    assert hard["ground"]["points"] < 0.7 * both["groups"]["full"]["classes"]["ground"]["points"]
    assert hard["noise"]["points"] > 30
    assert json_lines(run("evaluate auto data --crop 70 --json"))[0]["right"] == 100
    assert scores("--clouds 1 --no-rivals")["clouds"] == 1
    assert "no group 'fine'" in run("evaluate aerial data --without fine", code=1).stderr


def test_the_cloth_filter_is_scored_beside_and_prints_nothing(run, folder, capfd):
    pytest.importorskip("CSF")
    labelled(folder / "data", "a.ply")
    assert (
        0 < json_lines(run("evaluate aerial data --pose any --json"))[0]["cloth_ground_error"] < 10
    )
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("kind", [0, 1])
def test_rings_are_recovered_from_a_leaning_sweep(kind, rng):
    elevations, steps = scanners.SPINNERS[kind]
    points = scanners.spinning(rng, kind)[1] * rng.uniform(4, 40, (len(elevations) * steps, 1))
    truth = np.tile(np.arange(len(elevations)), steps)
    assert np.mean(ring_numbers(points + np.array([0, 0, 0.15])) == truth) > 0.98


def test_density_counts_only_the_area_that_has_points(rng):
    strip = rng.uniform(0, (100, 10, 5), (3000, 3))
    assert scanner.density(np.concatenate([strip, strip + 500])) == pytest.approx(3)


@pytest.mark.parametrize("name", ["aerial", "streets"])
def test_the_bundled_recipes_make_sound_and_repeatable_samples(name, folder):
    labels = mccli.load_model(name).description.labels
    scan = (
        town_survey(60, 3) if name == "aerial" else street_scan(np.random.default_rng(0), spinner=3)
    )
    numbers = [labels.index(n) if n in labels else -1 for n in scan.metadata.label_names.values()]
    scan.fields["label"] = np.array(numbers)[scan["label"]]
    scan.fields["label"][: len(labels)] = range(len(labels))
    (folder / "data").mkdir()
    mccli.write(scan, "data/a.ply")
    (folder / "data/labels.txt").write_text("\n".join(labels))
    recipe = load_recipe(bundled.recipe_path(name))
    variety = {key: value for key, value in recipe.variety.items() if key not in FOLDER_KEYS}
    recipe = replace(recipe, variety=variety | {"generated": 3})
    training_set = make_training_set(open_dataset(Path("data")), recipe)
    batches = [training_set.batch(number)[0] for number in range(8)]
    for item in (item for batch in batches for item in batch):
        assert np.isfinite(item.features).all() and np.isfinite(item.points).all()
        assert len(item.targets) == len(item.queries) and (len(item.queries) > 0) == item.upright
    np.testing.assert_array_equal(training_set.batch(3)[0][0].features, batches[3][0].features)


STAGED = SMALL + "[[stages]]\nepochs = 2\n[[stages]]\nepochs = 3\nseed = 1\nfolder = 'b'\n"


def test_stages_run_in_turn_and_resume_exactly(run, folder):
    for seed, name in enumerate(("a/0.ply", "a/1.ply", "b/0.ply", "b/1.ply")):
        labelled(folder / "data", name, merge=seed == 0, seed=seed)
    (folder / "staged.toml").write_text(STAGED)
    train = "train aerial data --recipe staged.toml --threads 1 --json"
    whole = run(f"{train} -o whole.safetensors")
    assert "2 training" in whole.stderr and "1 training" in whole.stderr
    reached = []
    for _ in range(4):
        (report,) = json_lines(run(f"{train} --resume --minutes 1e-9"))
        reached.append((report["stage"], report["step"]))
    assert reached == [(1, 1), (2, 1), (2, 2), (2, 3)]
    weights = [safetensors.torch.load_file(f"{name}.safetensors") for name in ("whole", "aerial")]
    torch.testing.assert_close(*weights, rtol=0, atol=0)
    assert mccli.load_model("aerial.safetensors").description.recipe["seed"] == 1
    assert "stage 2" in run(f"{train} --resume --epochs 2", code=1).stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SMALL.replace("spacing", "spaceing"), "unknown key 'spaceing': did you mean 'spacing'?"),
        (SMALL.replace('["terrain"]', '["smell"]'), "'features' takes floor"),
        (SMALL + "variety = { slope = -1 }", "in [variety], 'slope' must be 0 or more"),
        (SMALL + "variety = { relief_share = 30 }", "'relief_share' must be from 0 to 1"),
        (SMALL + "variety = { favoured = { water = -1 } }", "'favoured' must be 0 or more"),
        (SMALL + "variety = { pasted = 'car' }", "'pasted' must be a list of texts"),
        (SMALL + "balance = inf", "'balance' must be finite"),
        (SMALL + "epochs = true", "'epochs' must be a whole number"),
        (SMALL + "[[stages]]\n[[stages]]\nepochs = 0", "stage 2: 'epochs' must be more than 0"),
        (SMALL.replace("detailed", "fine"), "bad.toml: 'network' takes default, detailed"),
        (SMALL.replace("[0.7", "[-0.7"), "bad.toml: in [options], 'radii' must be a list of"),
        (SMALL.replace("[0.7", "[nan"), "'radii' must be a list of numbers, each more than 0"),
        (SMALL.replace("[8,", "[-8,"), "'widths' must be a list of numbers, each more than 0"),
        (SMALL.replace("[8,", "[8.5,"), "'widths' must be a list of whole numbers"),
        (SMALL.replace("[8,", "[80000000,"), "at most 4096"),
        (SMALL.replace("[8, ", "["), "'widths' must be 3 numbers"),
        (SMALL.replace("[1, 1]", "[1]"), "'depths' must be 2 numbers"),
        (SMALL.replace("[0.7, 1.5, 3.0]", "[]"), "'radii' must be a list of 2 or more"),
        (SMALL.replace("radii", "k = 8, radii"), "unknown key 'k': the keys are radii, widths"),
        (SMALL.replace("radii", "estimator = 'x', radii"), "'estimator' takes mc"),
        (SMALL + "[[stages]]\nnetwork = 'default'", "the same for all stages"),
        (SMALL + "[[stages]]\n[[stages]]\nfolder = 'c'", "holds no clouds"),
    ],
)
def test_a_bad_scene_recipe_is_refused_before_training(run, folder, text, cause):
    labelled(folder / "data", "a.ply")
    (folder / "bad.toml").write_text(text)
    assert cause in run("train aerial data --recipe bad.toml", code=1).stderr
    assert not (folder / "aerial.checkpoint").exists()


def test_a_router_of_ones_own_is_trained_and_used(run, folder):
    for seed in range(2):
        labelled(folder / "data/towns", f"{seed}.ply", seed=seed)
        (folder / "data/things").mkdir(exist_ok=True)
        mccli.write(shape_cloud("chair", 600, seed).xyz, f"data/things/{seed}.ply")
    (folder / "c.toml").write_text(
        'task = "auto"\nepochs = 1\nbatch_size = 4\npoints = 64\n'
        'sources = { parts = ["things"], aerial = ["towns"] }'
    )
    assert json_lines(run("train auto data --recipe c.toml --json"))[0]["scores"]["accuracy"] == 100
    with ignoring_warnings():
        chosen = mccli.segment(mccli.read("data/towns/0.ply").xyz, "auto.safetensors")
    assert chosen.metadata.choices["model"] == "aerial"


def test_clutter_stands_on_the_ground_and_takes_only_ground_away(rng):
    town = town_survey(60, 10, 0)
    points, labels = town.xyz.astype(np.float32), town["label"].astype(np.int32)
    heights = heights_above(points[labels == 0], points)
    cluttered = with_clutter(
        Example("", "", points, labels, heights=heights), 30, {"other": 9}, rng
    )
    is_car = cluttered.labels[: len(points)] == 9
    lifts = (cluttered.points[: len(points)] - points)[:, 2]
    assert is_car.sum() > 100 and np.mean(labels[is_car] == 0) > 0.9
    assert 0.9 < np.median(lifts[is_car]) < 2.5 and not lifts[~is_car].any()
    assert (cluttered.labels[len(points) :] == 9).all() and len(cluttered.labels) > len(points)


def test_terraces_are_mostly_level_and_climb_in_steps(rng):
    points = np.argwhere(np.ones((240, 240, 1))).astype(np.float32) / 2 - 60
    slopes = [
        np.hypot(*np.gradient(terraces(points, 0.8, rng).reshape(240, 240), 0.5)) for _ in range(8)
    ]
    assert np.mean(np.array(slopes) < 0.01) > 0.5 and np.median(np.max(slopes, axis=(1, 2))) > 1
