from dataclasses import replace

import numpy as np
import pytest

import mccli
from mccli.geometry import rotation, to_z_up
from mccli.model.file import Model
from mccli.synthetic.shapes import shape_cloud, shape_mesh

from helpers import ignoring_warnings, json_lines


@pytest.mark.parametrize(
    ("shape", "count", "up"), [("chair", 700, "z"), ("table", 100_000, "y"), ("lamp", 4000, "y")]
)
def test_shapes_in_any_pose(shape, count, up):
    result = mccli.classify(
        40 * shape_cloud(shape, count).xyz @ rotation((0, 0, 1), 1.1) @ to_z_up(up) + 1e4
    )
    assert (result.label, result.choices["up"], result.familiar) == (shape, up, True)


def test_a_shape_that_is_alike_both_ways_up_gets_the_training_datas_axis(rng):
    half = rng.uniform(-1, 1, (500, 3)) * [0.3, 1, 1]
    half[:, 1] = np.sign(half[:, 1])
    tube = np.concatenate([half, half[:, [0, 2, 1]]])
    bundled = mccli.load_model("classify")
    for up in "zy":
        model = Model(replace(bundled.description, up=up), bundled.network)
        with ignoring_warnings():
            assert mccli.classify(tube, model).choices["up"] == up


def test_a_mesh_is_judged_by_its_surface():
    assert mccli.classify(shape_mesh("chair")).label == "chair"


def test_lines_and_json(run, chair):
    name, label, confidence = run("classify chair.ply").stdout.rstrip("\n").split("\t")
    (report,) = json_lines(run("classify chair.ply --json --top 40"))
    assert (name, label) == (report["file"], report["label"]) == ("chair.ply", "chair")
    assert float(confidence) == pytest.approx(report["confidence"], abs=1e-4)
    chances = [row["confidence"] for row in report["top"]]
    assert chances == sorted(chances, reverse=True) and np.sum(chances) == pytest.approx(
        1, abs=1e-3
    )


def test_a_room_gets_a_warning_that_says_what_to_do():
    room = shape_cloud("room", 20_000).xyz
    open_corner = room[(room[:, 0] < 1.5) & (room[:, 1] > -1.5) & (room[:, 2] < 2.2)]
    with pytest.warns(mccli.MccliWarning, match="unlike the training data of classify: cut out"):
        assert not mccli.classify(open_corner).familiar
