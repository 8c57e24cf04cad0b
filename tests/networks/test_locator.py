"""The network that finds an object in its scan, and its place in an object model's file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mccli
from mccli import ext
from mccli.datasets.dataset import Example
from mccli.geometry import random_rotation
from mccli.inference.objects.locate import main_cluster
from mccli.preprocess import items
from mccli.preprocess.locator_input import locator_input
from mccli.synthetic.shapes import shape_cloud
from mccli.transforms import surroundings
from mccli.transforms.tabletop import on_table

from helpers import ignoring_warnings, json_lines

CHAIR = shape_cloud("chair", 3000)
SMALL = "batch_size = 4\npoints = 300\n"
SMALL += "options = { radii = [0.08, 0.16], widths = [16, 16], depths = [1, 1] }\n"


def mug(rng, count=4000):
    turns, bend = rng.uniform(0, 2 * np.pi, (2, count))
    side = np.column_stack([np.cos(turns), np.sin(turns), rng.uniform(0, 2.3, count)])
    base = (side * np.sqrt(rng.random((count, 1))) * (1, 1, 0))[: count // 5]
    reach = 0.65 + 0.1 * np.cos(bend)
    handle = np.column_stack(
        [1 + reach * np.sin(turns / 2), 0.14 * np.sin(bend), 1.2 + reach * np.cos(turns / 2)]
    )
    return 0.04 * np.concatenate([side, base, handle[: count // 8]])


def table_scan(points, rng):
    whole = Example("", "", points.astype(np.float32), np.zeros(len(points), np.int32))
    return on_table(whole, "z", 5, 100_000, rng)


def test_a_table_scan_is_five_times_as_wide_and_shows_one_side(rng):
    scan = table_scan(mug(rng), rng)
    thing, table = scan.points[scan.labels == 0], scan.points[scan.labels < 0]
    assert 5 * 0.11 < np.ptp(table[:, 0]) < 5 * 0.11 * 1.45 and table[:, 2].max() < 0.005
    assert np.hypot(*thing[:, :2].mean(axis=0)) > 0.005
    under = ext.KdTree(table).nearest(np.zeros((1, 3), np.float32))[1]
    assert under[0, 0] > 0.01  # several pixels


@pytest.mark.parametrize("seed", range(3))
def test_a_mug_on_a_wide_table_is_found_at_any_tilt(seed):
    rng = np.random.default_rng(seed)
    scan, turn = table_scan(mug(rng), rng), random_rotation(rng)
    with ignoring_warnings():
        result = mccli.segment(scan.points @ turn.T, category="mug")
        kind = mccli.classify(scan.points @ turn.T)
    is_aside = result["label"] == -1
    assert is_aside[scan.labels < 0].mean() > 0.98 and is_aside[scan.labels == 0].mean() < 0.15
    assert np.dot(result.metadata.choices["up_direction"], turn[:, 2]) > 0.99
    assert kind.label in ("cup", "vase", "flower_pot")


def test_scraps_of_a_table_s_far_edge_are_not_the_object_s_but_a_loose_part_is(rng):
    body = mug(rng, 600)
    lid = body[:40] * (1, 1, 0) + (0, 0, 0.11)
    scraps = rng.normal(0, 0.002, (30, 3)) + np.repeat([(0.3, 0, 0), (0, -0.15, 0)], 15, axis=0)
    kept = main_cluster(np.concatenate([body, lid, scraps], dtype=np.float32))
    assert kept[:-30].all() and not kept[-30:].any()


def test_a_chair_on_a_wide_table_is_not_warned_of_as_a_plane(rng):
    result = mccli.segment(table_scan(CHAIR.xyz, rng).points)
    assert result.metadata.choices["category"] == "chair" and result.metadata.familiar


@pytest.fixture
def calls(monkeypatch):
    """The task and the number of clouds of each network call, but for the router's."""
    made, inputs_for = [], items.inputs_for

    def counted(model, clouds, *others):
        if model.description.task != "auto":
            made.append((model.description.task, len(clouds)))
        return inputs_for(model, clouds, *others)

    monkeypatch.setattr(items, "inputs_for", counted)
    return made


def test_a_tilted_object_on_a_floor_takes_three_network_calls(calls, rng):
    scan = np.concatenate([CHAIR.xyz, surroundings.support(CHAIR.xyz, rng)])
    assert mccli.classify(scan @ random_rotation(rng)).label == "chair"
    assert [task for task, _ in calls] == ["locator", "classify", "classify"]


def test_a_free_object_that_stands_upright_is_rated_in_two_poses_and_two_mirrors(calls):
    assert mccli.segment(CHAIR.xyz, "parts").metadata.choices["up"] == "z"
    assert [task for task, _ in calls] == ["locator", "parts", "parts"] and calls[1][1] == 4


@pytest.mark.parametrize("seed", range(3))
def test_a_free_object_is_found_upright_at_any_rotation(seed):
    turn = random_rotation(np.random.default_rng(seed))
    choices = mccli.segment(CHAIR.xyz @ turn.T, "parts").metadata.choices
    assert choices["category"] == "chair" and np.dot(choices["up_direction"], turn[:, 2]) > 0.98


def test_the_locator_sees_a_floor_level_however_the_scan_lies(rng):
    floor = surroundings.support(CHAIR.xyz, rng, count_factor=2)
    scan, turn = rng.permutation(np.concatenate([CHAIR.xyz, floor])), random_rotation(rng)
    seen = locator_input((scan[:2000] @ turn.T).astype(np.float32))
    assert seen.turn[2] @ turn[:, 2] > 0.999


@pytest.fixture
def shapes(folder):
    for shape in ("chair", "lamp"):
        (folder / "data" / shape).mkdir(parents=True)
        for seed in range(4):
            mccli.write(shape_cloud(shape, 600, seed).xyz, f"data/{shape}/{seed}.ply")


def test_a_locator_of_ones_own_learns_and_travels_in_the_model_that_names_it(run, shapes):
    Path("locator.toml").write_text(f'task = "locator"\nepochs = 40\nlearning_rate = 0.01\n{SMALL}')
    run("train locator data --recipe locator.toml")
    (scores,) = json_lines(run("evaluate locator.safetensors data --support floor --json"))
    assert scores["object_iou"] > 80  # calling it all the object gives 60

    Path("kinds.toml").write_text(f'task = "classify"\nlocator = "locator.safetensors"\n{SMALL}')
    run("train classify data --recipe kinds.toml --epochs 1")
    own = mccli.load_model("locator.safetensors").stored_weights
    Path("locator.safetensors").unlink()
    held = mccli.load_model("classify.safetensors").locator.stored_weights
    assert own.keys() == held.keys() and all((own[name] == held[name]).all() for name in own)
    run("classify data/chair/0.ply --model classify.safetensors")


@pytest.mark.parametrize(("locator", "cause"), [("none.safetensors", "no such"), ("auto", "not")])
def test_a_wrong_locator_is_refused_before_training(run, shapes, locator, cause):
    Path("kinds.toml").write_text(f'task = "classify"\nlocator = "{locator}"\n{SMALL}')
    message = run("train classify data --recipe kinds.toml", code=1).stderr
    assert f"{locator}: " in message and cause in message
    assert not Path("classify.checkpoint").exists()


@pytest.mark.parametrize("name", ["classify", "parts"])
def test_a_bundled_object_model_holds_the_bundled_locator(name, folder):
    model, locator = mccli.load_model(name), mccli.load_model("locator")
    replace(model).save("copy.safetensors")
    for held in (model.locator, mccli.load_model("copy.safetensors").locator):
        assert held.description == locator.description and not held.uses_torch
        np.testing.assert_array_equal(*(m.stored_weights["whole.bias"] for m in (held, locator)))


def test_a_classifier_learns_from_mixed_shapes_with_normalised_weights(run, shapes):
    small = SMALL.replace(" }", ', estimator = "normalized" }')
    Path("mixed.toml").write_text(f'task = "classify"\nepochs = 30\nmixed_share = 0.5\n{small}')
    run("train classify data --recipe mixed.toml -o mixed.safetensors")
    assert json_lines(run("evaluate mixed.safetensors data --json"))[0]["accuracy"] == 100
