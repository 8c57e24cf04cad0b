import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from PIL import Image

import mccli
from mccli.bench.rasters import heights_at
from mccli.cloud import Metadata
from mccli.crs import ReferenceSystem
from mccli.io import spool
from mccli.raster import height_above_ground
from mccli.synthetic.town import town_survey

from helpers import json_lines

ORIGIN = np.array([500_000, 5_400_000, 0])
UTM = ReferenceSystem("EPSG:25832")


def slope(x, y):
    return 300 + 0.1 * x - 0.2 * y


def site(side=60.0, density=4):
    """A slope with a roof, a crown that pulses pass through, a wire, and noise."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, side - 0.01, (2, int(density * side**2))).round(2)
    chance = rng.random(len(x))
    classes = np.select(
        [
            chance > 0.998,
            (np.abs(x - 20) < 8) & (np.abs(y - 15) < 6),
            np.abs(y - 30) < 0.2,
            (np.hypot(x - 40, y - 45) < 7) & (chance < 0.8),
        ],
        [7, 6, 14, 5],
        2,
    ).astype("u1")
    above = np.select([classes == code for code in (7, 6, 14, 5)], [-30, 8, 20, 12])
    xyz = np.column_stack([x, y, (slope(x, y) + above).round(3)]) + ORIGIN
    return mccli.PointCloud(xyz, {"classification": classes}, None, Metadata(crs=UTM))


def centres(raster):
    """Of the cells, from the site's corner."""
    west, _, _, north = raster.bounds
    rows, columns = (np.indices(raster.values.shape) + 0.5) * raster.resolution
    return west - ORIGIN[0] + columns, north - ORIGIN[1] - rows


def ground(xyz):
    return mccli.PointCloud(xyz, {"classification": np.full(len(xyz), 2, "u1")})


def test_gdal_finds_the_terrain_in_the_right_place(run):
    mccli.write(site(), "site.laz")
    (facts,) = json_lines(run("rasterize site.laz --resolution 0.5 --preview a.png --json"))
    assert (facts["output"], facts["width"], facts["height"]) == ("site.terrain.tif", 120, 120)
    with rasterio.open("site.terrain.tif") as file:
        assert (file.crs.to_epsg(), file.nodata) == (25832, -9999)
        assert (file.profile["tiled"], file.profile["compress"]) == (True, "deflate")
        assert file.bounds == (500_000, 5_400_000, 500_060, 5_400_060)
        places = np.array([[20.25, 15.25], [40.25, 45.25], [1.25, 58.75]])  # roof, crown, corner
        found = np.ravel(list(file.sample(places + ORIGIN[:2])))
    np.testing.assert_allclose(found, slope(*places.T), atol=0.005)
    assert np.asarray(Image.open("a.png"))[100:800, 100:800].std() > 10


def test_the_terrain_is_whole_and_has_no_noise_or_withheld_points():
    cloud = site()
    is_roof = cloud["classification"] == 6
    cloud["classification"][is_roof] = 2
    raster = mccli.rasterize(cloud.with_fields({"withheld": is_roof.astype("u1")}), resolution=1)
    np.testing.assert_allclose(raster.values, slope(*centres(raster)), atol=0.02)


def test_the_surface_is_each_cells_highest_point():
    cloud = site()
    x, y, z = (cloud.xyz - ORIGIN)[cloud["classification"] != 7].T
    expected = np.full((60, 60), np.nan)
    np.fmax.at(expected, (59 - y.astype(int), x.astype(int)), z)
    values, filled = mccli.rasterize(cloud, "surface", resolution=1).values, ~np.isnan(expected)
    np.testing.assert_allclose(values[filled], expected[filled], atol=1e-4)
    assert not filled.all()
    assert not np.isnan(values[1:-1, 1:-1]).any()


@pytest.mark.parametrize("resolution", [0.25, 1])
def test_a_canopy_has_no_pits_roofs_or_wires(resolution):
    raster = mccli.rasterize(site(), "canopy", resolution=resolution)
    x, y = centres(raster)
    distances = np.hypot(x - 40, y - 45)
    np.testing.assert_allclose(raster.values[distances < 5], 12, atol=0.3)
    assert np.nanmax(raster.values[distances > 8]) == 0


def test_tiles_give_the_raster_of_the_whole(run, folder, monkeypatch):
    monkeypatch.setattr(spool, "MOST_BYTES_IN_MEMORY", 1000)
    cloud = site()
    mccli.write(cloud, "whole.laz")
    (folder / "tiles").mkdir()
    for name, rows in {"a.laz": cloud["x"] > 500_021, "b.ply": cloud["x"] <= 500_021}.items():
        mccli.write(cloud.select(rows), f"tiles/{name}")
    run("rasterize tiles -o tiles.tif")
    piped = run("rasterize", stdin=(folder / "whole.laz").read_bytes()).stdout_bytes
    with rasterio.open("tiles.tif") as tiles, rasterio.MemoryFile(piped) as memory:
        assert tiles.res == (1, 1)
        np.testing.assert_array_equal(tiles.read(), memory.open().read())


def test_a_wide_roof_across_blocks_leaves_no_seam(rng):
    """The same ground, once inside one block and once around the corner of four."""
    xy = rng.uniform(-110, 110, (20_000, 2)).round(2)
    xyz = np.column_stack([xy, 5 * np.sin(xy[:, 0] / 9) * np.cos(xy[:, 1] / 13)])
    classes = {"classification": np.where(np.abs(xy).max(axis=1) < 80, 6, 2).astype("u1")}
    across, within = (
        mccli.rasterize(mccli.PointCloud(xyz + shift, classes), resolution=0.5).values
        for shift in (0, np.array([128, 128, 0]))
    )
    assert not np.isnan(across[10:-10, 10:-10]).any()
    np.testing.assert_allclose(across[10:-10, 10:-10], within[10:-10, 10:-10], atol=1e-4)


def test_a_raster_of_several_blocks_is_written_and_drawn_in_place(folder, rng):
    raster = mccli.rasterize(
        ground(rng.uniform((-70, -9, 0), (9, 70, 5), (3000, 3))), resolution=0.1
    )
    raster.write("a.tif")
    with rasterio.open("a.tif") as file:
        np.testing.assert_array_equal(file.read(1, masked=True).filled(np.nan), raster.values)
    np.testing.assert_array_equal(raster.overview(3), raster.values[::3, ::3])


def test_nothing_is_made_up_between_distant_tiles():
    cloud = site(30)
    far = replace(cloud, xyz=cloud.xyz + np.array([200, 0, 0]))
    values = mccli.rasterize([cloud, far], resolution=1).values
    assert np.isnan(values[:, 31:199]).all()
    assert not np.isnan(values[:, :30]).any()


def test_classes_come_before_labels_which_have_names():
    cloud = site(30)
    labels = (cloud["classification"] == 7).astype("i4")  # these call the roof a road
    both = cloud.with_fields({"label": labels}).with_metadata(label_names={0: "road", 1: "noise"})
    unclassified = replace(both, fields=both.fields | {"classification": 0 * labels})
    errors = [
        (raster.values - slope(*centres(raster)))[15, 20].round()
        for raster in (
            mccli.rasterize(both, resolution=1),
            mccli.rasterize(both, resolution=1, label_field="label"),
            mccli.rasterize(unclassified, resolution=1),
        )
    ]
    assert errors == [0, 8, 8]


def test_an_input_without_ground_is_segmented_first(run):
    town = town_survey(60, 4)
    mccli.write(town.xyz, "raw.laz")
    (facts,) = json_lines(run("rasterize raw.laz --model aerial --resolution 1 --json"))
    assert facts["ground"] == ["model aerial"]
    with rasterio.open(facts["output"]) as file:
        errors = file.read(1) - mccli.rasterize(town, resolution=1).values
    assert np.sqrt(np.mean(errors[1:-1, 1:-1] ** 2)) < 0.2


def test_a_classified_survey_needs_no_torch(folder):
    mccli.write(site(20), "a.laz")
    code = (
        "import mccli, sys; mccli.rasterize('a.laz').write('a.tif'); print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_survey_in_degrees_has_cells_of_so_many_metres():
    cloud = site(30)
    xyz = (cloud.xyz - ORIGIN) / (55_660, 111_319, 1) + (10, 60, 0)
    cloud = replace(cloud, xyz=xyz).with_metadata(crs=ReferenceSystem("EPSG:4326"))
    raster = mccli.rasterize(cloud, resolution=1)
    assert raster.values.shape == pytest.approx((30, 30), abs=1)
    assert raster.bounds[:2] == pytest.approx((10, 60), abs=2e-5)


def test_the_surface_of_depths_is_the_shallowest():
    cloud = site(30).with_metadata(crs=ReferenceSystem("EPSG:25832+5715"))
    depths = replace(cloud, xyz=cloud.xyz * (1, 1, -1))
    np.testing.assert_array_equal(
        mccli.rasterize(depths, "surface").values, -mccli.rasterize(site(30), "surface").values
    )


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("a.laz other.laz -o x.tif", 1, "other.laz: its reference system is WGS 84 / UTM zone 33N"),
        ("a.laz broken.laz -o x.tif", 1, "broken.laz: "),
        ("roofs.laz -o x.tif", 1, "no point is ground"),
        ("a.laz -o x.tif --resolution 0.0001", 1, "far too small"),
        ("stray.ply -o x.tif", 1, "lies far from the rest"),
        ("turned.ply -o x.tif", 1, "turned.ply: its up axis is y"),
        ("a.laz -o x.tif --resolution nan", 2, "not finite"),
        ("a.laz -o x.asc", 2, "ends in .tif"),
        ("a.laz roofs.laz", 2, "-o FILE"),
    ],
)
def test_what_cannot_be_done_is_explained(run, folder, words, code, message):
    cloud = site(30)
    mccli.write(cloud, "a.laz")
    mccli.write(cloud.with_metadata(crs=ReferenceSystem("EPSG:32633")), "other.laz")
    mccli.write(cloud.select(cloud["classification"] == 6), "roofs.laz")
    mccli.write(cloud.with_metadata(up="y"), "turned.ply")
    mccli.write(ground(np.vstack([cloud.xyz, [1, 1, 1]])), "stray.ply")
    (folder / "broken.laz").write_bytes((folder / "a.laz").read_bytes()[:-2000])
    assert message in run(f"rasterize {words}", code=code).stderr
    assert not list(folder.glob("*x.*"))


def test_an_existing_raster_is_replaced_only_when_asked(run, folder):
    mccli.write(site(20), "a.laz")
    (folder / "a.tif").write_text("old")
    assert "it exists" in run("rasterize a.laz -o a.tif", code=1).stderr
    run("rasterize a.laz -o a.tif --skip-existing")
    assert (folder / "a.tif").read_text() == "old"
    run("rasterize a.laz -o a.tif --overwrite")
    assert (folder / "a.tif").read_bytes().startswith(b"II*")


@pytest.mark.parametrize("metres", [1, 0.3048])
def test_heights_are_above_the_ground_in_the_clouds_unit(metres):
    cloud = site()
    points = np.vstack([cloud.xyz, [np.nan] * 3, ORIGIN + 5000]) / metres
    heights = height_above_ground(points, points[:-2][cloud["classification"] == 2], metres)
    expected = cloud["z"] - slope(*(cloud.xyz - ORIGIN).T[:2])
    np.testing.assert_allclose(heights[:-2] * metres, expected, atol=0.03)
    assert np.isnan(heights[-2:]).all()


def test_heights_are_above_the_rasters_own_terrain_in_any_tile(rng):
    rough = rng.uniform((-30, -30, 0), (30, 30, 1), (10_000, 3))
    raster = mccli.rasterize(ground(rough), resolution=0.5)
    x, y = (axis.ravel() for axis in centres(raster))
    points = np.column_stack([x + ORIGIN[0], y + ORIGIN[1], 0 * x])
    points = points[(points[:, 0] < 5) & (np.abs(points[:, :2]) < 25).all(axis=1)]
    heights = height_above_ground(points, rough[rough[:, 0] < 10])
    np.testing.assert_allclose(heights, -heights_at(raster, points), atol=1e-5)


def test_the_benchmark_measures_the_terrains_error(run, folder):
    (folder / "data/town/test").mkdir(parents=True)
    mccli.write(town_survey(50, 4), "data/town/test/a.laz")
    (result,) = json_lines(run("benchmark rasters data --json"))
    errors = {row["tool"]: row["rmse"] for row in result["sections"][0]["rows"]}
    assert 0.01 < errors["producer"] < 0.03  # the scanner's noise
    assert 0.01 < errors["mccli"] < 0.2
