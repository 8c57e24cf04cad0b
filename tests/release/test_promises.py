"""Scripts and stored files from a release keep working. Add to what is pinned; never change it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
from release.surface import PINNED, describe

import mccli
from mccli import bundled
from mccli.training.recipe import Recipe, load_recipe

from helpers import ignoring_warnings, json_lines

STORED = Path(__file__).with_name("version_1")
SECOND = Path(__file__).with_name("version_2")


def test_the_command_line_and_the_python_api_keep_what_was_released():
    now = describe()
    for name, facts in json.loads(PINNED.read_text()).items():
        assert set(facts) <= set(now[name]), name
        assert {fact for fact in now[name] if "required" in fact and "(" not in fact} <= set(facts)


def test_everything_public_is_pinned():
    pinned = json.loads(PINNED.read_text())
    for name, facts in describe().items():
        assert set(facts) <= set(pinned.get(name, ())), "run tests/release/surface.py"


WRITTEN = "file output points input_points"


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (
            "info chair.ply",
            "file format points finite_points faces min max fields types"
            " labels viewpoint grid extras",
        ),
        ("convert chair.ply -o a.xyz", WRITTEN),
        ("resample chair.ply --protocol split", f"{WRITTEN} protocol view"),
        ("poisson-sample chair.ply", f"{WRITTEN} radius"),
        ("predict-normals chair.ply", f"{WRITTEN} model orient"),
        ("segment chair.ply", f"{WRITTEN} model category up labels"),
        ("classify chair.ply", "file label confidence top familiar model up"),
        ("preview chair.ply", "file output"),
        (
            "models parts",
            "name task file recipe bytes labels categories summary data credit terms limits scores"
            " refining_recipe recipes",
        ),
    ],
)
def test_json_keys(run, chair, command, keys):
    assert json_lines(run(f"{command} --json"))[0].keys() >= set(keys.split())


def answers(name):
    """What the stored model says of the stored cloud."""
    path, points = STORED / f"{name}.safetensors", mccli.read(STORED / "data/chair/0.ply").xyz
    task = mccli.load_model(path).description.task
    with ignoring_warnings():
        if task == "classify":
            top = mccli.classify(points, path, up="y", device="cpu").top
            return [chance for _, chance in sorted(top)]
        if task == "normals":
            return (
                np.abs(mccli.predict_normals(points, path, device="cpu").normals[:8])
                .ravel()
                .tolist()
            )
        return mccli.segment(points, path, up="z", device="cpu")["confidence"][:24].tolist()


@pytest.mark.parametrize("name", ["parts", "classify", "rooms", "normals"])
def test_a_version_1_model_gives_the_answers_that_it_gave(name, monkeypatch):
    # The answers are the networks' own, before normals are averaged or an up axis is favoured.
    monkeypatch.setattr("mccli.inference.normals.CLEAN_THICKNESS", 1)
    np.testing.assert_allclose(
        answers(name), json.loads((STORED / "answers.json").read_text())[name], atol=2e-3
    )


def test_a_version_1_checkpoint_and_recipe_resume(run, folder):
    shutil.copytree(STORED, folder, dirs_exist_ok=True)
    before = safetensors.torch.load_file("parts.checkpoint")
    result = run("train parts data --recipe parts.toml --resume --epochs 21 --device cpu")
    after = safetensors.torch.load_file("parts.checkpoint")
    assert "resuming at step 20" in result.stderr and after.keys() == before.keys()
    assert after["optimizer0/0/step"] == before["optimizer0/0/step"] + 1


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("info chair.ply", "crs units height_units"),
        ("select chair.ply --where serial<9", WRITTEN),
        ("select chair.ply --where serial<2 --split-by serial", "file outputs"),
        ("segment chair.ply", "familiar"),
    ],
)
def test_json_keys_of_the_second_release(run, chair, command, keys):
    assert json_lines(run(f"{command} --json"))[0].keys() >= set(keys.split())


def test_a_version_2_model_gives_the_answers_that_it_gave():
    tile = mccli.read(SECOND / "data/town/0.laz")
    with ignoring_warnings():
        result = mccli.segment(tile, SECOND / "survey.safetensors", up="z", device="cpu")
    for name, stored in json.loads((SECOND / "answers.json").read_text()).items():
        np.testing.assert_allclose(result[name][::100], stored, atol=2e-3)


def test_a_version_2_checkpoint_resumes_in_its_second_stage(run, folder):
    shutil.copytree(SECOND, folder, dirs_exist_ok=True)
    result = run("train aerial data --recipe survey.toml --resume -o survey.safetensors --json")
    assert "resuming at step 1" in result.stderr and "stage 1" not in result.stderr
    assert json_lines(result)[0]["stage"] == 2 and json_lines(result)[0]["step"] > 1


@pytest.mark.parametrize("name", bundled.NAMES)
def test_each_bundled_network_is_small_and_comes_with_its_recipe_and_card(name):
    assert bundled.model_path(name).stat().st_size < 5e6
    last = load_recipe(bundled.recipe_paths(name)[-1])
    assert Recipe(**mccli.load_model(name).description.recipe) == last
    card = bundled.card(name)
    assert "non-commercial" in card["terms"] and all(
        "mccli evaluate" in s["command"] for s in card["scores"]
    )
