import laspy
import numpy as np
import pyproj
import pytest

import mccli
from mccli.cloud import Metadata
from mccli.io.sources import Source

from helpers import json_lines


def las_file(name, point_format=3, scale=0.01, offset=0, epsg=25832, extra=None, east=0):
    rng = np.random.default_rng(len(name) + point_format)
    header = laspy.LasHeader(
        point_format=point_format, version="1.4" if point_format > 5 else "1.2"
    )
    header.scales, header.offsets = [scale] * 3, [500_000 + offset + east, 5_400_000, 0]
    if epsg:
        header.add_crs(pyproj.CRS(epsg))
    if extra:
        header.add_extra_dim(extra)
    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(50, header=header))
    for field in ("X", "Y", "Z", "intensity", "gps_time", "red", "nir", "scan_angle_rank"):
        if field in header.point_format.dimension_names:
            las[field] = rng.integers(1, 90, 50)
    if extra:
        las.points.array[extra.name] = np.arange(50)
    las.write(name)
    return laspy.read(name)


def test_tiles_of_one_survey_keep_their_records(run, folder, monkeypatch):
    monkeypatch.setattr(Source, "whole", None)  # they are read in chunks
    (folder / "tiles").mkdir()
    extra = laspy.ExtraBytesParams("height", "i2", "above ground", [0], [0.1])
    tiles = [las_file(f"tiles/{name}", extra=extra) for name in ("a.laz", "bb.las")]
    assert "warning" not in run("merge tiles -o tiles/all.laz").stderr
    facts = json_lines(run("merge tiles -o tiles/all.laz --overwrite --json"))
    assert [(own["file"], own["points"]) for own in facts] == [
        ("tiles/a.laz", 100),
        ("tiles/bb.las", 100),
    ]
    merged = laspy.read("tiles/all.laz")
    np.testing.assert_array_equal(
        merged.points.array, np.concatenate([t.points.array for t in tiles])
    )
    assert merged.point_format == tiles[0].point_format


@pytest.mark.parametrize("more", ["", "--preview a.png"])
def test_scales_offsets_and_point_formats_may_differ(run, more):
    old = las_file("old.laz", 3, 0.01, 0.0025)
    new = las_file("new.laz", 6, 0.001, 7, extra=laspy.ExtraBytesParams("width", "f4"))
    assert "old.laz: no " in run(f"merge old.laz new.laz -o all.laz {more}").stderr
    merged = laspy.read("all.laz")
    assert (merged.point_format.id, merged.header.parse_crs().to_epsg()) == (7, 25832)
    np.testing.assert_allclose(merged.xyz, np.vstack([old.xyz, new.xyz]), 0, 1e-8)
    np.testing.assert_array_equal(merged.gps_time, [*old.gps_time, *new.gps_time])
    np.testing.assert_array_equal(merged.red, [*old.red, *[0] * 50])
    np.testing.assert_array_equal(merged.width, [*[np.nan] * 50, *new.width])
    np.testing.assert_array_equal((0.006 * merged.scan_angle[:50]).round(), old.scan_angle_rank)


def test_extra_fields_of_different_scales_keep_their_values(run):
    for name, scale in (("a.laz", 0.1), ("b.laz", 0.003)):
        las_file(name, extra=laspy.ExtraBytesParams("height", "i2", "", [0], [scale]))
    run("merge a.laz b.laz -o all.laz")
    np.testing.assert_allclose(
        laspy.read("all.laz").height, np.outer([0.1, 0.003], range(50)).ravel()
    )


@pytest.mark.parametrize(("east", "is_exact"), [(300_000, True), (3_000_000, False)])
def test_far_tiles_get_a_new_offset_or_the_loss_is_named(run, east, is_exact):
    tiles = [las_file("a.laz", scale=1e-4), las_file("b.laz", scale=1e-4, east=east)]
    assert ("move by" not in run("merge a.laz b.laz -o all.laz").stderr) == is_exact
    moved = np.abs(laspy.read("all.laz").xyz - np.vstack([tile.xyz for tile in tiles])).max()
    assert moved < (1e-8 if is_exact else 1e-3)


def test_reference_systems_must_agree(run, folder):
    las_file("a.laz")
    las_file("other.laz", epsg=32633)
    las_file("none.laz", epsg=None)
    assert "UTM zone 33N" in run("merge a.laz other.laz -o all.laz", code=1).stderr
    assert not list(folder.glob("*all*"))
    assert "none.laz: no reference system" in run("merge none.laz a.laz -o all.laz").stderr
    assert laspy.read("all.laz").header.parse_crs().to_epsg() == 25832


def test_a_pipe_and_other_formats_join_too(run):
    tile = las_file("a.laz")
    piped = run("convert a.laz -o -").stdout_bytes
    run("merge - a.laz -o all.laz", stdin=piped)
    np.testing.assert_array_equal(laspy.read("all.laz").points.array, np.tile(tile.points.array, 2))
    mccli.write(tile.xyz[:3] + 0.0004, "b.xyz")
    run("merge a.laz b.xyz -o all.ply")
    np.testing.assert_array_equal(mccli.read("all.ply").xyz[50:], mccli.read("b.xyz").xyz)


def test_labels_are_matched_by_name():
    def labelled(*names):
        metadata = Metadata(label_names=dict(enumerate(names)))
        return mccli.PointCloud(np.eye(3), {"label": np.arange(3, dtype="u1")}, None, metadata)

    with pytest.warns(mccli.MccliWarning) as caught:
        merged = mccli.merge([labelled("a", "b", "c"), labelled("c", "b", "d"), np.eye(3)])
    assert "input 2: labels are renumbered" in str(caught[0].message)
    assert "".join(merged.metadata.label_names.get(n, "-") for n in merged["label"]) == "abccbd---"


@pytest.mark.filterwarnings("ignore:the inputs store colours")
def test_meshes_colours_and_marks_for_no_data_survive():
    def triangle(white, mark):
        fields = dict.fromkeys(
            ("red", "green", "blue"), np.array([0, 0, white], np.min_scalar_type(white))
        )
        fields["height"] = np.array([0, 1, 2])
        return mccli.PointCloud(np.eye(3), fields, [[0, 1, 2]], Metadata(no_data={"height": mark}))

    merged = mccli.merge([triangle(255, 0), triangle(65535, 2)])
    assert merged.faces.tolist() == [[0, 1, 2], [3, 4, 5]]
    assert merged.colors[:, 0].tolist() == [0, 0, 1, 0, 0, 1]
    np.testing.assert_array_equal(merged.values("height"), [np.nan, 1, 2, 0, 1, np.nan])


def test_wrong_requests_are_refused(run):
    las_file("a.laz", epsg=None)
    las_file("b.laz", epsg=None)
    assert "-o FILE" in run("merge a.laz b.laz", code=2).stderr
    assert "also an input" in run("merge a.laz b.laz -o b.laz --overwrite", code=2).stderr
    assert "c.laz: no such file" in run("merge a.laz c.laz -o all.laz", code=1).stderr
    wide = mccli.PointCloud(np.eye(3), {"intensity": np.eye(3)})
    with pytest.raises(mccli.MccliError, match="input 2: its field 'intensity' is of another kind"):
        mccli.merge(["a.laz", wide])
