import numpy as np
import pytest
from PIL import Image

import mccli
from mccli.cloud import Metadata
from mccli.geometry import to_z_up
from mccli.palette import label_color
from mccli.preview import draw
from mccli.preview.coloring import color_points
from mccli.preview.cuts import storeys
from mccli.preview.picture import points_to_show

NAMES = dict(enumerate(["floor", "wall", "ceiling", "table", "bed", "other"]))
SIZE = 120


def house(up="z", scale=1.0):
    """A table and a stage downstairs, a bed upstairs, and a roof that is not labelled ceiling."""
    parts = [
        (0, (0, 0, 0), (8, 6, 0)),
        (0, (0, 0, 0.6), (2, 6, 0.6)),
        (3, (3, 2, 0.2), (5, 4, 0.8)),
        (2, (0, 0, 2.8), (8, 6, 2.8)),
        (0, (0, 0, 3), (8, 6, 3)),
        (4, (3, 2, 3.2), (5, 4, 3.8)),
        (2, (0, 0, 5.8), (8, 6, 5.8)),
        (5, (0, 0, 6), (8, 6, 6)),
        (1, (0, 6, 0), (8, 6, 6)),
    ]
    rng = np.random.default_rng(0)
    xyz = np.concatenate([rng.uniform(low, high, (6000, 3)) for _, low, high in parts])
    labels = np.repeat([label for label, *_ in parts], 6000)
    metadata = Metadata(label_names=NAMES, up=up)
    return mccli.PointCloud(scale * xyz @ to_z_up(up), {"label": labels}, None, metadata)


def seen(picture, column=0, row=0):
    """The names of the labels that one view shows."""
    pixels = np.asarray(picture, float)[row * SIZE :, column * SIZE :][:SIZE, :SIZE].reshape(-1, 3)
    hues = pixels / pixels.sum(axis=1, keepdims=True).clip(1)
    colors = {name: np.array(label_color(number)) for number, name in NAMES.items()}
    return {n for n, c in colors.items() if (np.abs(hues - c / c.sum()).max(1) < 0.01).sum() > 15}


@pytest.mark.parametrize(("up", "scale"), [("z", 1), ("-y", 1000)])
def test_a_building_is_drawn_a_storey_at_a_time(up, scale):
    picture = draw(house(up, scale), size=SIZE)
    assert seen(picture, 0) == {"floor", "wall", "table"}
    assert seen(picture, 1) == {"floor", "wall", "bed"}
    assert {"table", "bed"} <= seen(picture, 0, 1)
    assert "bed" in seen(draw(house(up, scale), size=SIZE, storey=2))


def test_the_street_outside_does_not_shrink_the_building():
    street = np.random.default_rng(0).uniform((20, -40, 0), (60, 40, 0), (5000, 3))
    labels = np.append(house()["label"], np.zeros(5000, int))
    both = mccli.PointCloud(
        np.vstack([house().xyz, street]), {"label": labels}, None, house().metadata
    )
    assert seen(draw(both, size=SIZE), 0) == {"floor", "wall", "table"}


def test_a_stage_is_no_storey():
    assert len(storeys(house(), house()["z"])) == 2


@pytest.mark.parametrize(
    ("up", "cut", "shown", "hidden"),
    [
        ("z", "z=1.5", "table", "bed"),
        ("z", "z=75%", "bed", "table"),
        ("z", "z=4:2.9", "bed", "other"),
        ("-y", "y=-1.5", "table", "bed"),
        ("z", "y", "bed", "wall"),
        ("z", "y=6", "wall", "bed"),
    ],
)
def test_a_cut_shows_what_is_there(up, cut, shown, hidden):
    labels = seen(draw(house(up), size=SIZE, cut=cut))
    assert shown in labels
    assert hidden not in labels


def test_the_command_cuts_and_explains_what_it_cannot(run):
    mccli.write(house(), "house.ply")
    mccli.write(house().xyz, "bare.ply")
    run(f"preview house.ply --cut z=1.5 --cut z=4 --size {SIZE} -o a.png")
    assert ["bed" in seen(Image.open("a.png"), column) for column in (0, 1)] == [False, True]
    assert "x is from 0" in run("preview house.ply --cut x=50", code=1).stderr
    assert "has 2 storeys" in run("preview house.ply --storey 3", code=1).stderr
    assert "segment it first" in run("preview bare.ply --storey 1", code=1).stderr
    for wrong in ("--cut w=1", "--cut z=nan", "--cut z=", "--cut x --storey 1"):
        run(f"preview house.ply {wrong}", code=2)


def test_the_legend_counts_the_rows_of_a_mesh_and_not_its_area():
    xyz = np.array([[0, 0, 0], [9, 0, 0], [0, 9, 0], [0, 0, 1], [1, 0, 1], [0, 1, 1]])
    mesh = mccli.PointCloud(xyz, {"label": np.repeat([0, 1], 3)}, [[0, 1, 2], [3, 4, 5]])
    entries = color_points(points_to_show(mesh), "label", "z", mesh).entries
    assert [text for text, _ in entries] == ["0  50.0%", "1  50.0%"]
