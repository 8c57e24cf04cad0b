"""`segment` on airborne surveys and sweeps."""

from contextlib import contextmanager
from dataclasses import replace

import laspy
import numpy as np
import pyproj
import pytest
from PIL import Image

import mccli
from mccli import progress
from mccli.geometry import rotation, to_z_up
from mccli.inference.scenes import predict as scenes
from mccli.inference.scenes import upright
from mccli.inference.scenes.codes import asprs_codes
from mccli.synthetic.shapes import shape_cloud
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey

from helpers import ignoring_warnings, json_lines, label_names

RETURNS = ("return_number", "number_of_returns")


@pytest.fixture(scope="module")
def town():
    return town_survey(70, 5, seed=1)


@pytest.fixture(scope="module")
def sweep():
    return street_scan(np.random.default_rng(2), "suburb", 1)


def assert_found(names, truth, least, *wanted):
    for name in wanted:
        said, real = names == name, label_names(truth) == name
        assert (said & real).sum() / (said | real).sum() > least, name


def write_tile(town, path, xyz, crs, point_format=1):
    tile = laspy.create(point_format=point_format)
    tile.header.offsets, tile.header.scales = xyz[0].round(), np.ptp(xyz, axis=0).round(5) / 1e5
    tile.header.add_crs(pyproj.CRS(crs))
    tile.x, tile.y, tile.z = xyz.T
    for name in RETURNS:
        tile[name] = town[name]
    tile.classification, tile.withheld = np.full(len(xyz), 9), np.arange(len(xyz)) % 2
    tile.write(path)


def test_a_tile_gets_asprs_classes_and_keeps_its_own_and_its_flags(run, town):
    write_tile(town, "tile.laz", town.xyz + np.array([5e5, 54e5, 300]), 32632)
    result = run("segment tile.laz --classification --json")
    assert (
        json_lines(result)[0].items() >= {"model": "aerial", "units": "m", "familiar": True}.items()
    )
    after = laspy.read("tile.segmented.laz")
    classes = np.array(after.classification)
    assert np.mean(np.where(np.isin(classes, (3, 4)), 5, classes) == town["classification"]) > 0.95
    assert {2, 4, 5, 6} <= set(classes) and set(after["classification_original"]) == {9}
    np.testing.assert_array_equal(after.withheld, np.arange(len(town)) % 2)
    assert after.point_format.id == 1 and "red" not in after.point_format.dimension_names

    plain = run("segment tile.laz -o plain.laz")
    assert "--classification" in plain.stderr and "--classification" not in result.stderr
    assert set(laspy.read("plain.laz").classification) == {9}
    np.testing.assert_array_equal(laspy.read("plain.laz")["label"], after["label"])


@pytest.mark.parametrize(
    ("crs", "scale", "origin", "units"),
    [
        (2263, 3937 / 1200, (987e3, 212e3, 0), "us-ft"),
        (4326, (1 / 55_800, 1 / 111_412, 1), (10, 60, 0), "degrees"),
        ("EPSG:26910+6360", (1, 1, 3937 / 1200), (5e5, 49e5, 0), "m"),
    ],
)
def test_units_come_from_the_reference_system(town, folder, crs, scale, origin, units):
    write_tile(town, "tile.las", town.xyz * scale + np.array(origin), crs, 6)
    stored = mccli.read("tile.las")
    result = mccli.segment(stored)
    assert result.metadata.choices == {"model": "aerial", "up": "z", "units": units}
    np.testing.assert_array_equal(result.xyz, stored.xyz)
    in_metres = mccli.segment(mccli.PointCloud(town.xyz, {n: town[n] for n in RETURNS}))
    assert np.mean(result["label"] == in_metres["label"]) > 0.985


@pytest.mark.parametrize("up", ["z", "y"])
def test_bare_coordinates_suffice_at_any_heading_and_with_noise(town, up, rng):
    strays = town.xyz[::200] + rng.choice([-1, 1], (len(town.xyz[::200]), 1)) * (0, 0, 45)
    points = np.concatenate([town.xyz, strays]) @ rotation((0, 0, 1), 0.7) @ to_z_up(up)
    result = mccli.segment(points)
    assert result.metadata.choices == {"model": "aerial", "up": up, "units": "m"}
    names = label_names(result)
    assert_found(names[: len(town)], town, 0.85, "ground", "vegetation", "building")
    assert np.mean(names[len(town) :] == "noise") > 0.9


def test_plants_and_noise_get_their_codes_by_height():
    heights = [0, 0, 0, 0.49, 0.51, 1.49, 1.51, -3, 30, 5, 0, 4, 1]
    labels = np.array([0, 0, 0, 1, 1, 1, 1, 6, 6, 2, 3, 4, 5], np.int32)
    points = np.column_stack([np.arange(13), np.zeros(13), np.add(heights, 7)]).astype("f4")
    answer = scenes.SceneLabels(points, labels, None, None, None, "z")
    codes = asprs_codes(mccli.load_model("aerial"), answer)
    assert codes.tolist() == [2, 2, 2, 3, 4, 4, 5, 7, 18, 6, 9, 17, 1]


def test_a_sweep_is_labelled_and_rows_without_a_return_disturb_nothing(run, sweep):
    rows = np.column_stack([sweep.xyz, np.linspace(0, 1, len(sweep))]).astype("f4")
    rows.tofile("sweep.bin")
    np.insert(rows, np.arange(0, len(rows), 2), 0, axis=0).tofile("holes.bin")
    reports = json_lines(run("segment sweep.bin holes.bin --classification --json"))
    assert [report["model"] for report in reports] == ["streets", "streets"]
    plain, holed = mccli.read("sweep.segmented.ply"), mccli.read("holes.segmented.ply")
    assert_found(label_names(plain), sweep, 0.75, "road", "building", "vegetation")
    assert set(plain["classification"][label_names(plain) == "road"]) == {11}
    is_return = holed.xyz.any(axis=1)
    np.testing.assert_array_equal(holed["confidence"][is_return], plain["confidence"])
    assert set(holed["label"][~is_return]) == {-1}


def test_the_picture_has_the_colours_that_surveyors_expect(run, town):
    mccli.write(town.xyz, "town.ply")
    run("segment town.ply --preview town.png")
    cloud = mccli.read("town.segmented.ply")
    ground, plant, roof = (
        cloud.colors[label_names(cloud) == name][0] for name in ("ground", "vegetation", "building")
    )
    assert ground[0] > ground[1] > ground[2] and plant.argmax() == 1 and roof[0] > 2 * roof[1]
    pixels = np.asarray(Image.open("town.png")).reshape(-1, 3)
    for color in (ground, plant, roof):
        assert (pixels == (255 * color).round()).all(axis=1).sum() > 100


def test_codes_from_a_network_without_any_are_a_usage_error(run, chair, folder):
    for options in ("--model rooms", "--model parts", ""):
        assert (
            "no ASPRS codes" in run(f"segment chair.ply --classification {options}", code=2).stderr
        )
    assert not (folder / "chair.segmented.ply").exists()


def test_the_wrong_network_names_the_right_one(town):
    with pytest.warns(mccli.MccliWarning, match="try --model aerial"):
        assert not mccli.segment(town.xyz, "parts").metadata.familiar


@pytest.mark.parametrize(("name", "tile_points"), [("rooms", 25_000), ("aerial", 3000)])
def test_tiles_leave_no_seams_and_fill_the_progress_bar(name, tile_points, monkeypatch):
    rooms = [shape_cloud("room", 25_000, n).xyz + np.array([6.2 * n, 0, 0]) for n in range(4)]
    points = np.concatenate(rooms) if name == "rooms" else town_survey(190, 0.8).xyz
    bundled, ticks = mccli.load_model(name), []

    def answer(most):
        scene = bundled.description.scene | {"tile_points": most, "vote_points": 0}
        model = replace(bundled, description=replace(bundled.description, scene=scene))
        return scenes.predict(model, points, up="z")

    whole, run_tile = answer(10**6), scenes.run
    monkeypatch.setattr(scenes, "run", lambda *a: ticks.append("tile") or run_tile(*a))

    @contextmanager
    def bar(title, total):
        yield lambda: ticks.append(total)

    token = progress.display.set(bar)
    tiled = answer(tile_points)
    progress.display.reset(token)
    assert ticks.count("tile") >= 4 and ticks.count(100) == 100
    assert np.mean(whole.labels == tiled.labels) > 0.99


def test_another_axis_is_tried_when_z_looks_doubtful_however_much_it_is_trusted(town, monkeypatch):
    looks = {"z": -1.0, "y": 9.0}
    monkeypatch.setattr(
        upright, "_uprightness", lambda model, site, axis, seed: looks.get(axis, -9)
    )
    assert scenes.predict(mccli.load_model("aerial"), town.xyz[::20] @ to_z_up("y")).up == "y"


def test_a_survey_that_looks_upright_from_below_too_gets_a_longer_look(town, monkeypatch):
    def look(model, site, axis, seed, crops=upright.CROPS):
        at_a_glance, at_length = {"z": (0.5, 3), "-z": (20, -3)}.get(axis, (-9, -9))
        return at_a_glance if crops == upright.CROPS else at_length

    monkeypatch.setattr(upright, "UP_PRIORS", {"z": 0.0, "-z": -2.0})
    monkeypatch.setattr(upright, "_uprightness", look)
    assert scenes.predict(mccli.load_model("aerial"), town.xyz[::20]).up == "z"


def test_level_ground_is_not_water(rng):
    points = np.column_stack([rng.uniform(0, 70, (20_000, 2)), rng.normal(0, 0.01, 20_000)])
    is_roof = (np.abs(points[:, :2] - 20) < 7).all(axis=1)
    points[is_roof, 2] += 7
    with ignoring_warnings():
        names = label_names(mccli.segment(points, "aerial"))
    assert np.mean(names[~is_roof] == "ground") > 0.95
