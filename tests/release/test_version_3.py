"""Files of format 3 open whole and give the answers that they gave. Never rewrite them.

The models are barely trained: their confidences are no good, but show any change in their input.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mccli

from helpers import ignoring_warnings, json_lines

STORED = Path(__file__).with_name("version_3")
SECOND = Path(__file__).with_name("version_2")
CLOUDS = {"site": "data/town/0.laz", "parts": "paths/chair_on_floor.laz"}


def answer(name):
    cloud, model = mccli.read(SECOND / CLOUDS[name]), STORED / f"{name}.safetensors"
    with ignoring_warnings():
        result = mccli.segment(cloud, model, up="z", device="cpu")
    step = len(result) // 100
    return {
        "label": result["label"][::step].tolist(),
        "confidence": np.nan_to_num(result["confidence"][::step].astype(float)).round(4).tolist(),
    }


@pytest.mark.parametrize("name", CLOUDS)
def test_a_model_gives_the_answers_that_it_gave(name):
    now, then = answer(name), json.loads((STORED / "answers.json").read_text())[name]
    assert now["label"] == then["label"]
    np.testing.assert_allclose(now["confidence"], then["confidence"], atol=2e-3)


def test_a_checkpoint_resumes_in_its_second_stage(run, folder):
    shutil.copytree(STORED, folder, dirs_exist_ok=True)
    shutil.copytree(SECOND / "data", "data")
    result = run("train aerial data --recipe site.toml --resume -o site.safetensors --json")
    assert "resuming at step 2" in result.stderr and "stage 1" not in result.stderr
    assert json_lines(result)[0]["stage"] == 2 and json_lines(result)[0]["step"] == 3
