"""What `segment` chooses for a scene: the network, the frame, the rows left out, the warning."""

import numpy as np
import pytest

import mccli
from mccli.geometry import rotation, to_z_up, up_direction
from mccli.preprocess.outliers import HeightLimits
from mccli.synthetic.indoors.scans import building_scan
from mccli.synthetic.shapes import shape_cloud
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey

from helpers import json_lines, label_names


@pytest.fixture(scope="module")
def town():
    return town_survey(60, 4, seed=2)


def recall(result, truth, name):
    return np.mean(label_names(result)[: len(truth)][label_names(truth) == name] == name)


@pytest.mark.parametrize("scanner", ["tripods", "slam", "sweep"])
def test_a_building_goes_to_rooms_whatever_scanned_it(scanner):
    scan = building_scan(np.random.default_rng(1), scanner=scanner)
    result = mccli.segment(scan.xyz)
    assert result.metadata.choices == {"model": "rooms", "up": "z", "units": "m"}
    assert recall(result, scan, "floor") > 0.8


def test_a_street_seen_through_a_gate_leaves_a_building_indoors():
    rng = np.random.default_rng(2)
    building, street = (
        scan.xyz - (*np.median(scan.xyz[:, :2], axis=0), np.quantile(scan.xyz[:, 2], 0.02))
        for scan in (building_scan(rng, scanner="tripods"), street_scan(rng, "suburb", 1))
    )
    view = street[street[:, 0] > building[:, 0].max()]
    points = np.concatenate([rng.permutation(building)[: 4 * len(view)], view])
    assert mccli.segment(points).metadata.choices["model"] == "rooms"


@pytest.mark.parametrize("up", ["x", "y", "-y"])
def test_a_room_stored_square_on_its_side_is_stood_up(up):
    result = mccli.segment(shape_cloud("room", 40_000).xyz @ to_z_up(up), "rooms")
    assert result.metadata.up == up


def test_a_tilted_sweep_is_levelled_and_up_takes_a_direction(run):
    sweep, tilt = street_scan(np.random.default_rng(2), "suburb", 1), rotation((0, 1, 0), 0.7)
    mccli.write(sweep.xyz @ tilt, "sweep.ply")
    (report,) = json_lines(run("segment sweep.ply --json --strict"))
    assert report["model"] == "streets" and report["up_direction"] @ tilt[2] > 0.995
    assert recall(mccli.read("sweep.segmented.ply"), sweep, "road") > 0.7
    given = ",".join(map(str, tilt[2]))
    run(f"segment sweep.ply --up={given} -o given.ply --strict")
    assert recall(mccli.read("given.ply"), sweep, "road") > 0.7


@pytest.mark.parametrize("text", ["0,0,0", "1,2", "up"])
def test_a_direction_that_is_none_is_refused(text):
    with pytest.raises(ValueError, match="X,Y,Z"):
        up_direction(text)


def test_a_surveys_outline_does_not_matter(town):
    mirrored = town.xyz * (-1, 1, 1)  # so that the ground goes on across each border
    corridor = [(town.xyz, mirrored)[n % 2] + np.array([60 * n, 0, 0]) for n in range(6)]
    distant = [town.xyz, town.xyz + np.array([5000, 2000, 30])]
    for points in map(np.concatenate, (corridor, distant)):
        result = mccli.segment(points)
        assert result.metadata.choices["model"] == "aerial"
        assert recall(result, town, "ground") > 0.95


@pytest.mark.parametrize("mark", [0, -9999, -3.4e38])
def test_heights_of_no_data_are_left_out_and_counted(town, mark):
    points = town.xyz + np.array([0, 0, 40])
    blanks = points[::50].copy()
    blanks[:, 2] = mark
    with pytest.warns(mccli.MccliWarning, match=f"{len(blanks)} rows far above or below"):
        result = mccli.segment(np.concatenate([points, blanks]))
    assert set(result["label"][len(town) :]) == {-1}
    np.testing.assert_array_equal(result["label"][: len(town)], mccli.segment(points)["label"])


def test_a_floor_at_zero_and_a_distant_hill_are_no_outliers(town):
    room = shape_cloud("room", 20_000).xyz
    room[:, 2] = (room[:, 2] - room[:, 2].min()).round(2)
    hill = town.xyz[::10] + np.array([40, 0, 60])
    for points in (room, np.concatenate([town.xyz, hill])):
        assert not HeightLimits.of(points).exclude(points).any()


@pytest.mark.parametrize("model", ["rooms", "aerial"])
def test_a_scene_network_warns_of_an_object(model):
    with pytest.warns(mccli.MccliWarning, match="try --model parts"):
        assert not mccli.segment(2 * shape_cloud("lamp", 5000).xyz, model).metadata.familiar
