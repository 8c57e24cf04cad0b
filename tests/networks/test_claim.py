"""The authors' sampling, the paper's rival, and the experiments on its claim."""

import json
from dataclasses import replace

import numpy as np
import pytest

import mccli
from mccli import ext
from mccli.bench.claim import plan, report, running
from mccli.synthetic.shapes import shape_mesh
from mccli.synthetic.town import town_survey

from helpers import json_lines, sphere


def least_gap(points):
    return ext.KdTree(points).nearest(points, 2)[1][:, 1].min()


@pytest.fixture
def meshes(folder):
    for shape in ("chair", "table"):
        for seed, split in enumerate(("train", "train", "train", "test")):
            (home := folder / "data/modelnet10-meshes" / shape / split).mkdir(0o777, True, True)
            mccli.write(shape_mesh(shape, seed), home / f"{seed}.ply")
    return "data/modelnet10-meshes"


def test_the_authors_uniform_sample_is_evenly_spaced(run):
    mccli.write(sphere(5000), "ball.ply")
    run("resample ball.ply --count 500 --sampling authors -o even.ply")
    run("resample ball.ply --count 500 -o random.ply")
    even, random = mccli.read("even.ply").xyz, mccli.read("random.ply").xyz
    assert len(even) == 500 and least_gap(even) > 0.1 > 4 * least_gap(random)


@pytest.mark.parametrize(
    ("protocol", "share"),
    [("split", 0.625), ("gradient", 0.62), ("lambert", 1 / 3)],
)
def test_the_authors_protocols_keep_the_shares_that_their_formulas_give(protocol, share):
    points = sphere(8000)
    cloud = mccli.PointCloud(points, dict(zip(("nx", "ny", "nz"), points.T, strict=True)))
    kept = mccli.resample(cloud, protocol, view=(0, 1, 0), sampling="authors")
    assert len(kept) / 8000 == pytest.approx(share, abs=0.025)
    assert len(mccli.resample(cloud, protocol, count=3300, sampling="authors")) == 3300


def test_the_authors_occlusion_hides_what_lies_behind():
    near = np.argwhere(np.ones((200, 200, 1))) / 200
    points = np.concatenate([near, near - (0, 0, 0.3)])
    cloud = mccli.PointCloud(
        points, {"nx": 0 * points[:, 0], "ny": 0 * points[:, 0], "nz": 0 * points[:, 0] + 1}
    )
    kept = mccli.resample(cloud, "occlusion", view=(0, 0, 1), sampling="authors")
    np.testing.assert_array_equal(kept.xyz, near)


def test_pointnet2_trains_and_is_scored_under_the_authors_sampling(run, meshes):
    run(
        f"train classify {meshes} --network pointnet2 --width 8 --sampling authors"
        " --points 150 --epochs 1"
    )
    assert mccli.load_model("classify.safetensors").description.recipe["sampling"] == "authors"
    (scores,) = json_lines(run(f"evaluate classify.safetensors {meshes} --sampling authors --json"))
    assert (scores["sampling"], scores["clouds"]) == ("authors", 2)


def test_a_new_flat_network_has_the_authors_bandwidth_and_an_older_run_keeps_its_own(
    run, meshes, monkeypatch
):
    command = f"train normals {meshes} --network paper-flat --width 4 --points 100"
    with monkeypatch.context() as before:
        before.setattr("mccli.cli.commands.train.FLAT_OPTIONS", {})
        run(f"{command} --epochs 1 -o old.safetensors")
    run(f"{command} --epochs 2 -o old.safetensors --resume")
    run(f"{command} --epochs 1 -o new.safetensors")
    old, new = (mccli.load_model(f"{name}.safetensors").network for name in ("old", "new"))
    assert (old.first.conv.bandwidth, new.first.conv.bandwidth) == (0.25, 0.2)


def test_the_experiments_resume_and_print_their_tables(folder, meshes, monkeypatch):
    monkeypatch.setattr(plan, "POINTS", 100)
    monkeypatch.setitem(plan.BUDGETS, "normals", replace(plan.BUDGETS["normals"], epochs=2))
    runs = [plan.Run("normals", "mc", "even", seed) for seed in (0, 1)]
    places = folder / "data", folder / "results.jsonl", folder / "runs"
    first = next(running.run_missing(runs, *places))
    (second,) = running.run_missing(runs, *places)
    assert running.read_results(places[1]) == [first, second] and second["seed"] == 1
    values = [result["scores"]["split"] for result in (first, second)]
    cell = f"| {np.mean(values):.3f} ± {np.std(values, ddof=1):.3f} |"
    assert values[0] != values[1] and cell in report.tables([first, second])


def test_a_sensors_network_is_scored_only_on_what_it_was_not_trained_on(folder, monkeypatch):
    monkeypatch.setitem(plan.BUDGETS, "aerial", plan.Budget("aerial", steps=2))
    for name, density in (("dense/train", 25), ("sparse/train", 1), ("other/test", 25)):
        (home := folder / "data/aerial" / name).mkdir(parents=True)
        town = town_survey(30, density, 0)
        mccli.write(mccli.PointCloud(town.xyz, {"label": town["label"]}), home / "town.ply")
    (folder / "data/aerial/labels.txt").write_text("ground\nvegetation\nbuilding\nother")
    runs = [plan.Run("aerial", "avg", "sensor")]
    (result,) = running.run_missing(runs, folder / "data", folder / "a.jsonl", folder / "runs")
    assert set(result["scores"]) == {"sparse", "other"} and result["densities"]["sparse"] < 2
    assert "other" in result["building_ious"]
    assert result == json.loads((folder / "a.jsonl").read_text())
    report.plot_by_density([result], folder / "plot.png")
    assert "Under 2 a m²" in report.tables([result]) and (folder / "plot.png").stat().st_size


def made_up(task, method, values, **more):
    trained_on = "sensor" if task == "aerial" else "even"
    run = {"task": task, "method": method, "trained_on": trained_on, "core_seconds": 1}
    return [run | {"seed": seed, "scores": own} | more for seed, own in enumerate(values)]


@pytest.mark.parametrize(
    ("task", "values", "mark"),
    [
        ("classify", (4, 5, 6), "▲"),
        ("classify", (0.1, 0.2, 0.3), "▼"),
        ("normals", (4, 5, 6), "▼"),
        ("normals", (0.1, 0.2, 0.3), "▲"),
        ("classify", (3, 8, 9), ""),
        ("classify", (8, 9), ""),
    ],
)
def test_a_cell_is_marked_only_if_three_seeds_all_lie_beyond_those_of_avg(task, values, mark):
    results = made_up(task, "avg", [{"split": value} for value in (1, 2, 3)])
    results += made_up(task, "mc", [{"split": value} for value in values])
    assert "".join(sign for sign in report.tables(results) if sign in "▲▼") == mark


def test_one_failed_survey_does_not_decide_its_band():
    errors, densities = {"a": 2, "b": 3, "sea": 90, "c": 7}, {"a": 3, "b": 4, "sea": 5, "c": 1}
    results = made_up("aerial", "mc", [errors], densities=densities, building_ious={"a": 80})
    tables = report.tables(results)
    assert "| MC | One sensor | 1 | 7.0 | 3.0 |" in tables
    assert "| MC | One sensor | 1 | 80.0 |" in tables
