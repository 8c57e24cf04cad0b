"""A model file that does not add up is refused before anything is built, by the key at fault."""

import json
from pathlib import Path

import numpy as np
import pytest
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

import mccli
from mccli.model.file import MODEL_KEY, Description

STORED = Path(__file__).parent


def edited(source, header=(), options=(), weights=()):
    with safe_open(STORED / f"{source}.safetensors", "np") as file:
        about = json.loads(file.metadata()[MODEL_KEY])
    about["options"].update(options)
    about.update(header)
    arrays = load_file(STORED / f"{source}.safetensors")
    for name, change in dict(weights).items():
        arrays[name] = change(arrays.get(name))
    arrays = {
        name: np.ascontiguousarray(a).reshape(a.shape)
        for name, a in arrays.items()
        if a is not None
    }
    save_file(arrays, "edited.safetensors", {MODEL_KEY: json.dumps(about)})
    return "edited.safetensors"


@pytest.fixture
def refusal(folder, monkeypatch):
    monkeypatch.setattr(Description, "build", lambda about: pytest.fail("it was built"))

    def message(source="version_1/parts", **changes):
        with pytest.raises(mccli.MccliError, match=r"edited\.safetensors: a damaged") as error:
            mccli.load_model(edited(source, **changes), "cpu")
        return str(error.value)

    return message


def test_an_unchanged_copy_loads(folder):
    assert mccli.load_model(edited("version_1/parts")).description.task == "parts"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("temperature", 0),
        ("temperature", float("nan")),
        ("temperature", "warm"),
        ("points", 0),
        ("points", 10**12),
        ("features", 5),
        ("labels", list("abcdefg")),
        ("categories", None),
        ("parts", {"chair": [0, 9], "table": [4]}),
        ("parts", {"chair": [0]}),
        ("unused", [-1]),
        ("up", "north"),
        ("task", ["parts"]),
        ("network", "newer"),
        ("unfamiliar_below", "low"),
        ("unfamiliar_trust", 2),
        ("any_pose", "no"),
        ("colour", 1),
    ],
)
def test_a_wrong_value_is_named(refusal, key, value):
    assert f"'{key}'" in refusal(header={key: value})


@pytest.mark.parametrize(
    ("source", "key", "value"),
    [
        ("version_1/parts", "widths", [2000, 2000]),
        ("version_1/parts", "widths", [8]),
        ("version_1/parts", "depths", [2000, 2000]),
        ("version_1/parts", "depths", [1, 2]),
        ("version_1/parts", "depths", [1, 0]),
        ("version_1/parts", "radii", [-0.1, 0.2]),
        ("version_1/parts", "height", 3),
        ("version_1/normals", "width", 2000),
        ("version_1/normals", "depth", 2000),
        ("version_2/paths/paper", "k", 2000),
    ],
)
def test_an_option_that_does_not_fit_is_named(refusal, source, key, value):
    assert key in refusal(source, options={key: value})


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("network.lift.bias", lambda bias: bias * np.nan),
        ("network.lift.bias", lambda bias: None),
        ("network.encoder.stem_norm.running_var", lambda variance: -1 - variance),
        ("prototypes", lambda _: np.ones((4, 7), np.float32)),
    ],
)
def test_a_wrong_weight_is_named(refusal, name, change):
    assert name.removeprefix("network.") in refusal(weights={name: change})


def test_scene_features_that_the_weights_do_not_take_are_an_error(run, chair):
    model = edited("version_1/rooms", header={"scene": {"features": ["floor"]}})
    assert "'features'" in run(f"segment chair.ply --model {model}", code=1).stderr
