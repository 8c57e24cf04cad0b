"""`segment` on airborne surveys and sweeps."""

from dataclasses import replace

import laspy
import numpy as np
import pyproj
import pytest
from PIL import Image

import mccli
from mccli.compat import upright
from mccli.geometry import rotation, to_z_up
from mccli.synthetic.outdoors import sites
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey

from helpers import ignoring_warnings, json_lines, label_names

RETURNS = ("return_number", "number_of_returns")
WITHHELD = 20  # of a tile's first rows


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
    tile.classification, tile.withheld = np.full(len(xyz), 9), np.arange(len(xyz)) < WITHHELD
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
    np.testing.assert_array_equal(after.withheld, np.arange(len(town)) < WITHHELD)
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


@pytest.mark.parametrize(
    ("at_a_glance", "at_length", "up"),
    [
        ({"z": -1, "y": 9}, {}, "y"),  # however much z is trusted
        ({"z": 0.5, "-z": 20}, {"z": 3, "-z": -3}, "z"),  # level ground looks upright from below
    ],
)
def test_a_model_of_format_2_looks_again_at_a_doubtful_axis(
    town, monkeypatch, at_a_glance, at_length, up
):
    def look(model, site, axis, seed, crops=upright.CROPS):
        return (at_a_glance if crops == upright.CROPS else at_length).get(axis, -9)

    monkeypatch.setattr(upright, "_uprightness", look)
    bundled = mccli.load_model("aerial")
    scene = bundled.description.scene | {"fit_spacing": 0, "trust_z": 5}
    model = replace(bundled, description=replace(bundled.description, scene=scene))
    assert upright.frame_by_rules(model, town.xyz[::20], "auto", "m", 0).up == up


def recall(scan, name):
    fields = {field: scan[field] for field in RETURNS if field in scan.fields}
    with ignoring_warnings():
        names = label_names(mccli.segment(mccli.PointCloud(scan.xyz, fields), "aerial", up="z"))
    return np.mean(names[label_names(scan) == name] == name)


@pytest.mark.parametrize("gradient", [0.005, 0.12])
@pytest.mark.parametrize("width", [100, 500])
def test_a_roof_of_any_width_is_a_building(width, gradient):
    assert (
        recall(sites.estate(np.random.default_rng(width), {}, width, gradient), "building") > 0.95
    )


def test_rock_is_ground():
    assert recall(sites.quarry(np.random.default_rng(2), {}), "ground") > 0.95


def test_wires_and_towers_have_their_classes():
    scan = sites.corridor(np.random.default_rng(3), {})
    classes = mccli.segment(scan.xyz, "aerial", classification=True)["classification"]
    for name, code in (("wire", 14), ("tower", 15)):
        assert np.mean(classes[label_names(scan) == name] == code) > 0.7, name


def test_one_tree_on_its_ground_is_familiar():
    scan = sites.forest(np.random.default_rng(3), {})
    result = mccli.segment(scan.xyz, "aerial")
    assert result.metadata.familiar and result.metadata.choices["up"] == "z"
    assert_found(label_names(result), scan, 0.9, "ground", "vegetation")


def test_level_ground_is_not_water(rng):
    points = np.column_stack([rng.uniform(0, 70, (20_000, 2)), rng.normal(0, 0.01, 20_000)])
    is_roof = (np.abs(points[:, :2] - 20) < 7).all(axis=1)
    points[is_roof, 2] += 7
    with ignoring_warnings():
        names = label_names(mccli.segment(points, "aerial"))
    assert np.mean(names[~is_roof] == "ground") > 0.95
