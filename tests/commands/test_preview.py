import io
import sys
from unittest.mock import MagicMock

import numpy as np
import pytest
from PIL import Image

import mccli
from mccli.cloud import Metadata
from mccli.palette import label_color
from mccli.preview import draw
from mccli.preview.coloring import color_points
from mccli.preview.picture import usual_up

from helpers import sphere

BALL = sphere(100_000)
CLOUD = mccli.PointCloud(
    BALL,
    {"label": (BALL[:, 2] > 0).astype("i4"), "heat": BALL[:, 0]}
    | dict(zip(("nx", "ny", "nz"), BALL.T, strict=True))
    | {"red": np.full(100_000, 200), "green": np.full(100_000, 30), "blue": np.full(100_000, 90)},
)


def hue_at(picture, x, y):
    color = np.median(np.asarray(picture)[y - 3 : y + 3, x - 3 : x + 3], axis=(0, 1))
    return color / color.sum()


@pytest.mark.parametrize(
    ("color_by", "y", "expected"),
    [
        ("auto", 50, label_color(1)),
        ("auto", 150, label_color(0)),
        ("color", 100, (200, 30, 90)),
        ("normal", 100, (127, 0, 127)),
        ("heat", 100, (36, 168, 152)),
        ("height", 54, (140, 208, 84)),
    ],
)
def test_the_front_of_the_cloud_gets_the_right_colour(color_by, y, expected):
    picture = draw(CLOUD, color_by=color_by, view=(0, -1, 0), size=200)
    np.testing.assert_allclose(
        hue_at(picture, 100, y), np.divide(expected, sum(expected)), atol=0.03
    )


@pytest.mark.filterwarnings("ignore:1 row has NaN")
def test_the_legend_leaves_out_rows_without_a_place():
    with_gap = np.vstack([CLOUD.xyz, np.full(3, np.nan)])
    assert draw(with_gap, size=300) == draw(CLOUD.xyz, size=300)


def test_the_legend_shows_each_label():
    legend = np.asarray(draw(CLOUD, view=(1, 0, 0), size=300))[:, 300:].reshape(-1, 3)
    assert [bool((legend == label_color(label)).all(axis=1).any()) for label in (0, 1, 2)] == [
        True,
        True,
        False,
    ]


def test_pictures_go_to_files_and_pipes(run, chair):
    run("preview chair.ply --size 100")
    run("poisson-sample chair.ply --preview thinned.png")
    piped = run("preview chair.ply --size 100 -o -").stdout_bytes
    assert Image.open(io.BytesIO(piped)).tobytes() == Image.open("chair.preview.png").tobytes()
    assert np.asarray(Image.open("thinned.png")).min() < 100
    assert (
        "it has height, serial" in run("preview chair.ply --color-by heat -o a.png", code=1).stderr
    )


def test_the_window_gets_the_coloured_points(run, chair, monkeypatch):
    open3d = MagicMock()
    open3d.utility.Vector3dVector = np.asarray
    monkeypatch.setitem(sys.modules, "open3d", open3d)
    monkeypatch.setenv("DISPLAY", ":none")
    run("preview chair.ply --window")
    (shown,) = open3d.visualization.Visualizer().add_geometry.call_args.args
    assert shown.points.shape == shown.colors.shape == chair.xyz.shape
    monkeypatch.setitem(sys.modules, "open3d", None)
    assert "pip install open3d" in run("preview chair.ply --window", code=1).stderr


@pytest.mark.parametrize(
    ("metadata", "depth", "up"),
    [
        ({"viewpoint": (0, 0, 0)}, 3, "-y"),
        ({"viewpoint": (0, 0, 0)}, 0, "z"),
        ({"viewpoint": (0, 0, 0), "up": "x"}, 3, "x"),
        ({}, 3, "z"),
    ],
)
def test_a_depth_cameras_frame_is_drawn_with_y_down(metadata, depth, up, rng):
    points = rng.uniform(-1, 1, (200, 3)) + np.array([0, 0, depth])
    assert usual_up(mccli.PointCloud(points, metadata=Metadata(**metadata))) == up


def test_a_depth_cameras_frame_is_drawn_from_the_cameras_side(rng):
    wall = rng.uniform((-2, -2, 3), (2, 2, 3), (30_000, 3))
    poster = rng.uniform((-0.5, -0.5, 2.8), (0.5, 0.5, 2.8), (3000, 3))
    red = np.repeat(np.array([0, 255], "u1"), [len(wall), len(poster)])
    colors = {"red": red, "green": 0 * red, "blue": ~red}
    frame = mccli.PointCloud(
        np.concatenate([wall, poster]), colors, None, Metadata(viewpoint=(0, 0, 0))
    )
    pixels = np.array(draw(frame, size=200), int)
    for panel in (pixels[:, :200], pixels[:, 200:400]):
        assert (panel[..., 0] > panel[..., 2] + 100).sum() > 200


def test_other_programs_fields_are_coloured_for_what_they_mean():
    fields = {"scalar_Classification": np.array([2, 2, 6], "f4"), "depth": np.array([1, 2, -99])}
    fields |= {"f_dc_0": np.array([1.8, 0, 0]), "f_dc_1": np.full(3, -1.8), "f_dc_2": np.zeros(3)}
    cloud = mccli.PointCloud(np.eye(3), fields, None, Metadata(no_data={"depth": -99}))
    entries = color_points(cloud, "classification", "z").entries
    assert [text for text, _ in entries] == ["ground  66.7%", "building  33.3%"]
    assert color_points(cloud, "depth", "z").span == pytest.approx((1, 2), abs=0.02)
    assert color_points(cloud, "auto", "z").colors[0].tolist() == [255, 0, 128]
