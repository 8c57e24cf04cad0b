import sys

import numpy as np
import pytest
from PIL import Image

import mccli
from mccli.bench.surveys import real_tile, write_survey

from helpers import json_lines

QUICK = "--points 1500 --repeats 1 --json"


@pytest.fixture(autouse=True)
def _without_rivals(monkeypatch):
    for name in ("open3d", "open3d.ml.torch", "fpsample", "point_cloud_utils", "scipy.spatial"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setenv("PATH", "")


def rows_of(result):
    (report,) = json_lines(result)
    assert report["hardware"]["threads"] >= 1
    return [row for section in report["sections"] for row in section["rows"]]


def test_sampling_on_a_users_file_shows_missing_rivals_as_missing(run, chair):
    rows = {
        row["tool"]: row
        for row in rows_of(run(f"benchmark sampling chair.ply {QUICK} --plot a.png"))
    }
    for tool in ("mccli exact count", "mccli farthest point"):
        assert rows[tool]["kept"] == 150 and rows[tool]["spacing_%"] >= rows[tool]["cover_%"] > 0
    assert rows["fpsample"]["note"] == "missing" and rows["fpsample"]["ms"] is None
    assert Image.open("a.png").width > 500


def test_kernels_gives_each_twin_as_a_ratio_to_ours(run):
    rows = rows_of(run(f"benchmark kernels {QUICK}"))
    ours, twin = (row for row in rows if row["step"] == "single 64, both ways")
    assert twin["ratio"] == pytest.approx(twin["ms"] / ours["ms"])


def test_networks_covers_the_papers_and_ours(run):
    rows = rows_of(run("benchmark networks --points 300 --repeats 1 --json"))
    assert len(rows) == 12 and all(row["ms"] > 0 and row["trained_a_second"] > 0 for row in rows)


def test_robustness_scores_generated_shapes_under_each_protocol(run):
    lines = run("benchmark robustness --repeats 1 --points 600").stdout.splitlines()
    scores = {line.split()[0]: float(line.split()[1]) for line in lines[-5:]}
    assert list(scores) == ["uniform", "split", "gradient", "lambert", "occlusion"]
    assert min(scores.values()) > 70


def test_files_times_whole_commands(run):
    rows = rows_of(run(f"benchmark files {QUICK}"))
    assert [row["peak_mb"] > 10 for row in rows if row["tool"] == "mccli" and "peak_mb" in row] == [
        True
    ] * 3
    assert [row["tool"] for row in rows[-2:]] == ["at once", "in turn"]


def test_scenes_times_sweeps_surveys_and_a_building(run):
    rows = rows_of(run("benchmark scenes --points 4000 --repeats 1 --json"))
    sweep, *others = (row for row in rows if row["tool"] == "mccli")
    assert [row["step"].split()[0] for row in others] == ["400", "4,000", "400", "400", "2,000"]
    assert sweep["ms"] > 0 and rows[1]["note"] == "missing"


def test_a_benchmarks_survey_has_the_size_and_density_asked_for(folder, rng):
    for name, side in (("dense.ply", 10), ("sparse.ply", 40)):
        mccli.write(rng.uniform(0, side, (5000, 3)), name)
    tile, name = real_tile(folder, 2, 0)
    write_survey(folder / "survey.laz", tile, 4 * len(tile), 0)
    survey = mccli.read("survey.laz")
    assert name == "sparse.ply" and len(survey) == 4 * len(tile)
    assert len(survey) / np.prod(np.ptp(survey.xyz[:, :2], axis=0)) == pytest.approx(2, rel=0.05)
