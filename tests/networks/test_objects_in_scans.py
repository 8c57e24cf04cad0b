"""Objects as scanners deliver them: on a floor, among strays and at any rotation."""

from dataclasses import replace

import numpy as np
import pytest

import mccli
from mccli import bundled
from mccli.datasets.dataset import Example
from mccli.geometry import random_rotation, to_local
from mccli.inference.objects import views
from mccli.inference.objects.classify import TRAINING_UP_BONUS
from mccli.inference.objects.foreground import find_object
from mccli.model.familiarity import familiarity
from mccli.synthetic.shapes import shape_cloud
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey
from mccli.training.calibration import calibrated
from mccli.transforms import surroundings

from helpers import ignoring_warnings, json_lines, label_names, with_labels_of

CHAIR = shape_cloud("chair", 4000)


def agreement(result):
    return np.mean(label_names(result)[: len(CHAIR)] == label_names(CHAIR))


@pytest.mark.parametrize("has_wall", [False, True])
def test_a_floor_and_a_wall_are_set_aside_and_counted(run, rng, has_wall):
    around = surroundings.support(CHAIR.xyz, rng, has_wall)
    mccli.write(np.concatenate([CHAIR.xyz, around]), "scan.ply")
    (report,) = json_lines(run("segment scan.ply --model parts --json"))
    result = mccli.read("scan.segmented.ply")
    assert report["category"] == json_lines(run("classify scan.ply --json"))[0]["label"] == "chair"
    assert np.mean(result["label"][len(CHAIR) :] == -1) > 0.98 and agreement(result) > 0.85
    assert (
        report["set_aside"] == (result["label"] == -1).sum() == np.isnan(result["confidence"]).sum()
    )


def test_the_wide_top_of_a_pedestal_table_is_no_floor(rng):
    def disc(radius, low, high, count):
        turns, reach = (
            rng.uniform(0, 7, count),
            radius * (np.sqrt(rng.random(count)) if low == high else 1),
        )
        return np.column_stack(
            [reach * np.cos(turns), reach * np.sin(turns), rng.uniform(low, high, count)]
        )

    table = np.concatenate(
        [disc(0.5, 0.75, 0.75, 2500), disc(0.04, 0, 0.75, 400), disc(0.2, 0, 0, 400)]
    )
    result = mccli.segment(table, "parts")
    assert result.metadata.choices == {"model": "parts", "category": "table", "up": "z"}


def test_strays_are_set_aside(rng):
    truth = shape_cloud("chair", 50_000)
    result = mccli.segment(np.concatenate([truth.xyz, surroundings.strays(truth.xyz, 0.05, rng)]))
    assert np.mean(result["label"][len(truth) :] == -1) > 0.6
    assert np.mean(label_names(result)[: len(truth)] == label_names(truth)) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_up_is_found_wherever_it_points(seed):
    turn = random_rotation(np.random.default_rng(seed))
    result, kind = mccli.segment(CHAIR.xyz @ turn.T), mccli.classify(CHAIR.xyz @ turn.T)
    assert kind.label == "chair" and agreement(result) > 0.9
    for choices in (result.metadata.choices, kind.choices):
        assert np.dot(choices["up_direction"], turn[:, 2]) > 0.99


def test_a_model_stored_before_all_this_sets_nothing_aside(rng):
    parts = mccli.load_model("parts")
    old = replace(parts, description=replace(parts.description, finds_object=False), locator=None)
    with ignoring_warnings():
        result = mccli.segment(
            np.concatenate([CHAIR.xyz, surroundings.support(CHAIR.xyz, rng)]), old
        )
    assert (result["label"] >= 0).all()


@pytest.mark.parametrize("kind", ["floor", "strays"])
def test_a_model_without_a_locator_finds_a_tilted_object_by_the_rules(rng, kind):
    old = replace(mccli.load_model("parts"), locator=None)
    chair = shape_cloud("chair", 20_000)  # dense enough for the rules to trust its spacing
    around = (
        surroundings.support(chair.xyz, rng)
        if kind == "floor"
        else surroundings.strays(chair.xyz, 0.05, rng)
    )
    turn = random_rotation(rng)
    result = mccli.segment(np.concatenate([chair.xyz, around]) @ turn.T, old)
    assert np.mean(result["label"][len(chair) :] == -1) > 0.5
    assert np.mean(label_names(result)[: len(chair)] == label_names(chair)) > 0.85
    assert np.dot(result.metadata.choices["up_direction"], turn[:, 2]) > 0.98


def test_a_locator_that_needs_a_support_leaves_a_free_object_to_the_rules(rng):
    model = mccli.load_model("classify")
    wary = replace(model, description=replace(model.description, locator_needs_support=True))
    free = CHAIR.xyz @ random_rotation(rng)
    by_rules = mccli.classify(free, replace(model, locator=None)).confidence
    assert mccli.classify(free, wary).confidence == by_rules != mccli.classify(free).confidence


def test_an_unfamiliar_cloud_gets_no_high_confidence():
    line = np.linspace((0, 0, 0), (1, 2, 3), 500)
    with ignoring_warnings():
        assert mccli.classify(line).confidence < 0.5
        assert np.nanmax(mccli.segment(line)["confidence"]) < 0.5


NO_OBJECTS = {
    "line": lambda rng: rng.random((2000, 1)) * (1, 2, 3),
    "plane": lambda rng: rng.random((2000, 3)) * (1, 2, 0) @ random_rotation(rng),
    "random": lambda rng: rng.random((2000, 3)),
    "town": lambda rng: town_survey(60, 2).xyz,
    "sweep": lambda rng: street_scan(rng, "suburb", 1).xyz,
}
ONLY_THE_ROUTER_WARNS = {("classify", "plane")}


@pytest.mark.parametrize("kind", NO_OBJECTS)
@pytest.mark.parametrize("name", ["classify", "parts"])
def test_which_non_objects_an_object_network_finds_unfamiliar_by_itself(name, kind, rng):
    model, points = mccli.load_model(name), to_local(NO_OBJECTS[kind](rng))
    found = find_object(model, points, "auto", 0, TRAINING_UP_BONUS * (name == "classify"))
    outputs = views.vote(model, found.subsets, found.pose, 0, per_point=False)
    warns = found.pose.is_scene or model.finds_unfamiliar(familiarity(model, outputs))
    assert warns == ((name, kind) not in ONLY_THE_ROUTER_WARNS)


@pytest.mark.parametrize("kind", NO_OBJECTS)
def test_with_the_router_every_non_object_is_unfamiliar(kind, rng):
    points = NO_OBJECTS[kind](rng)
    with ignoring_warnings():
        by_name = mccli.classify(points)
        by_path = mccli.classify(points, bundled.model_path("classify"))
        assert not by_name.familiar
        for parts in ("parts", bundled.model_path("parts")):
            assert not mccli.segment(points, parts).metadata.familiar
    assert (by_path.familiar, by_path.top) == (by_name.familiar, by_name.top)


@pytest.mark.parametrize(("kind", "asks_router"), [("chair", True), ("plane", False)])
def test_a_classifier_asks_the_router_unless_that_rejects_its_own_kinds(kind, asks_router, rng):
    model = mccli.load_model("classify")
    about = replace(model.description, knows_foreign=False, knows_scenes=False)
    points = NO_OBJECTS["plane"](rng) if kind == "plane" else CHAIR.xyz
    examples = [Example("a", "chair", points)]
    model = calibrated(replace(model, description=about), examples, examples)[0]
    assert model.description.is_guarded_by_router == asks_router


def test_a_part_model_calibrated_on_dense_scans_warns_of_other_things():
    labelled = with_labels_of("parts", shape_cloud("chair", 5000))
    chairs = [
        Example(str(n), "chair", labelled.xyz * (1, 1 + n / 20, 1), labelled["label"])
        for n in range(5)
    ]
    parts = mccli.load_model("parts")
    about = replace(parts.description, up="z", knows_foreign=False, knows_scenes=False)
    model = calibrated(replace(parts, description=about), chairs, chairs)[0]
    assert mccli.segment(CHAIR, model).metadata.familiar
    with pytest.warns(mccli.MccliWarning, match="unlike the training data"):
        assert not mccli.segment(shape_cloud("lamp", 2000), model).metadata.familiar


@pytest.mark.parametrize("has_floor", [False, True])
def test_up_may_be_given_as_a_vector(has_floor, rng):
    floor = surroundings.support(CHAIR.xyz, rng) if has_floor else np.empty((0, 3))
    turn = random_rotation(rng)
    points, up = np.concatenate([CHAIR.xyz, floor]) @ turn.T, ",".join(map(str, 2 * turn[:, 2]))
    result, kind = mccli.segment(points, "parts", up=up), mccli.classify(points, up=up)
    assert kind.label == "chair" and agreement(result) > 0.85
    for choices in (result.metadata.choices, kind.choices):
        np.testing.assert_allclose(choices["up_direction"], turn[:, 2], atol=1e-3)


@pytest.mark.parametrize("protocol", ["lambert", "occlusion"])
def test_a_chair_seen_from_one_side_is_familiar(protocol):
    views = [mccli.resample(CHAIR, protocol, seed=seed) for seed in range(3)]
    assert [(kind.label, kind.familiar) for kind in map(mccli.classify, views)] == [
        ("chair", True)
    ] * 3


def test_evaluate_adds_a_floor_strays_and_a_rotation(run, folder):
    (folder / "data/chair/test").mkdir(parents=True)
    mccli.write(with_labels_of("parts", CHAIR), "data/chair/test/a.ply")
    command = "evaluate parts data --up z --support floor --strays 2 --pose rotated --json"
    assert 70 < json_lines(run(command))[0]["instance_miou_inferred"] < 100
