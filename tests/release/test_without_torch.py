"""On a CPU, `segment` and `classify` never import torch, which would double their time or worse."""

import json
import subprocess
import sys

import pytest

import mccli
from mccli.synthetic.shapes import shape_cloud
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey

from helpers import ROOT

SCANS = ROOT.parent / "shared/scans"
# No GPU is visible, and importing torch fails.
PROGRAM = """
import os, sys
os.environ["CUDA_VISIBLE_DEVICES"] = ""
sys.modules["torch"] = None
from mccli.cli.start import main
main()
"""


def without_torch(*words):
    return subprocess.run([sys.executable, "-c", PROGRAM, *words], capture_output=True, text=True)


def reports(*words):
    done = without_torch(*words, "--json")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_every_bundled_network_runs(folder, rng):
    clouds = {
        "parts": shape_cloud("chair", 2700),
        "rooms": shape_cloud("room", 20_000),
        "aerial": town_survey(60, 2),
        "streets": street_scan(rng, "suburb", 1),
    }
    for name, cloud in clouds.items():
        mccli.write(cloud.xyz, f"{name}.ply")
    chosen = [report["model"] for report in reports("segment", *(f"{n}.ply" for n in clouds))]
    assert chosen == list(clouds)
    assert reports("classify", "parts.ply")[0]["label"] == "chair"


def test_a_papers_network_does_need_torch(chair):
    model = ROOT / "tests/release/version_2/paths/paper.safetensors"
    done = without_torch("segment", "chair.ply", "--model", model, "--category", "chair")
    assert done.returncode == 1 and "torch" in done.stderr


@pytest.mark.skipif(not SCANS.is_dir(), reason="needs real scans in ../shared/scans")
@pytest.mark.parametrize("command", [("segment", "--output-dir", "out"), ("classify",)])
def test_real_scans(folder, command):
    scans = sorted(str(path) for path in SCANS.iterdir() if path.suffix != ".md")
    assert scans and [report["file"] for report in reports(*command, *scans)] == scans
