"""Format 2 models give the answers of release 731ad3c on each path that their headers switch on.

The models are barely trained: their confidences are no good, but show any change in their input.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mccli

from helpers import ignoring_warnings

STORED = Path(__file__).with_name("version_2") / "paths"

# Each path's model, cloud and arguments.
CASES = {
    "object on a floor": ("parts", "chair_on_floor", {}),
    "storeys": ("rooms", "two_storeys", {"up": "z", "units": "m"}),
    "found scale": ("rooms", "scaled_room", {"up": "z"}),
    "paper's network": ("paper", "chair", {"category": "chair"}),
}


def segment(model, cloud, **arguments):
    points = mccli.read(STORED / f"{cloud}.laz").xyz
    with ignoring_warnings():
        return mccli.segment(points, model, device="cpu", **arguments)


def answer(case, change=lambda description: description):
    name, cloud, arguments = CASES[case]
    model = mccli.load_model(STORED / f"{name}.safetensors", "cpu")
    result = segment(replace(model, description=change(model.description)), cloud, **arguments)
    step = len(result) // 100
    return {
        "choices": {key: value for key, value in result.metadata.choices.items() if key != "model"},
        "label": result["label"][::step].tolist(),
        "confidence": np.nan_to_num(result["confidence"][::step].astype(float)).round(4).tolist(),
    }


def stored(case):
    return json.loads((STORED / "answers.json").read_text())[case]


@pytest.mark.parametrize("case", CASES)
def test_a_path_gives_the_answers_that_it_gave(case):
    now, then = answer(case), stored(case)
    assert then["choices"].items() <= now["choices"].items()
    assert now["label"] == then["label"]
    np.testing.assert_allclose(now["confidence"], then["confidence"], atol=2e-3)


@pytest.mark.parametrize(
    ("case", "without_it"),
    [
        ("object on a floor", lambda about: replace(about, finds_object=False)),
        ("storeys", lambda about: replace(about, scene=about.scene | {"storeys": False})),
        ("found scale", lambda about: replace(about, scene=about.scene | {"find_scale": False})),
    ],
)
def test_the_answers_differ_if_the_path_is_skipped(case, without_it):
    changes = np.subtract(answer(case, without_it)["confidence"], stored(case)["confidence"])
    assert np.abs(changes).max() > 0.02


@pytest.mark.parametrize(("cloud", "chosen"), [("chair", "rooms"), ("room", "parts")])
def test_a_stored_router_chooses_as_it_did(cloud, chosen):
    """It is the released one with two names swapped, so no other router chooses as it does."""
    result = segment(STORED / "router.safetensors", cloud, up="z")
    assert result.metadata.choices["model"] == chosen
