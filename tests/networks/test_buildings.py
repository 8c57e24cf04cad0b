"""Rooms as scanners deliver them: in storeys, with reflections, on slopes and at any scale."""

import numpy as np
import pytest

import mccli
from mccli import ext
from mccli.compat.storeys import storeys
from mccli.geometry import rotation, to_z_up
from mccli.preprocess.inliers import find_inliers
from mccli.preprocess.scene_frame import on_floor
from mccli.synthetic.shapes import shape_cloud
from mccli.synthetic.solids import box

from helpers import ignoring_warnings, json_lines, label_names, with_labels_of

ROOM = shape_cloud("room", 30_000)
HEIGHT = ROOM["z"].max()


def assert_room_is_understood(result, start=0):
    found, names = label_names(result)[start : start + len(ROOM)], label_names(ROOM)
    for name in ("floor", "ceiling", "table"):
        assert np.mean(found[names == name] == name) > 0.8, name


def heights_found(points):
    """Each point's storey, and its height above the floor found for it."""
    points = on_floor(points)
    numbers, heights = np.zeros(len(points), int), points[:, 2].copy()
    for number, storey in enumerate(storeys(points)):
        numbers[storey.rows] = number
        heights[storey.rows] -= storey.floor
    return numbers, heights


def test_one_flat_room_needs_no_storeys():
    assert storeys(on_floor(ROOM.xyz)) == []


@pytest.mark.parametrize("slab", [0.12, 0.4, 1.0])
def test_each_storey_gets_its_own_floor(slab):
    building = np.concatenate(
        [ROOM.xyz + np.array([0.3 * n, 0, n * (HEIGHT + slab)]) for n in range(3)]
    )
    numbers, heights = heights_found(building)
    assert np.mean(numbers == np.repeat(range(3), len(ROOM))) > 0.95
    assert np.mean(np.abs(heights - np.tile(ROOM["z"], 3)) < 0.05) > 0.95


def test_rooms_on_a_hillside_each_get_theirs():
    site = np.concatenate([ROOM.xyz + np.array([8 * n, 0, 0.9 * n]) for n in range(3)])
    assert np.mean(np.abs(heights_found(site)[1] - np.tile(ROOM["z"], 3)) < 0.05) > 0.95


def test_a_mezzanine_is_a_floor_only_for_what_stands_on_it():
    hall = shape_cloud("room", 120_000).xyz * (3, 2, 2.4)
    gallery = ROOM.xyz[ROOM["z"] < 1.5] + np.array([hall[:, 0].max() - ROOM["x"].max(), 0, 3])
    heights = heights_found(np.concatenate([gallery, hall]))[1]
    np.testing.assert_allclose(np.median(heights[: len(gallery)] - gallery[:, 2]), -3, atol=0.05)
    is_far = (hall[:, 0] < 0) & (hall[:, 2] < 4.9)
    np.testing.assert_allclose(heights[len(gallery) :][is_far], hall[is_far, 2], atol=0.1)


def test_a_gallery_with_little_floor_in_sight_is_not_measured_from_the_ceiling_under_it():
    shell = ROOM.xyz[np.isin(label_names(ROOM), ["floor", "wall", "ceiling"])] * (0.7, 0.7, 1)
    upper = shell[(shell[:, 2] > 0.1) | (shell[:, :2] > shell[:, :2].max(axis=0) - 1.8).all(axis=1)]
    heights = heights_found(np.concatenate([upper + np.array([0, 0, HEIGHT + 0.3]), shell]))[1]
    assert abs(np.median(heights[: len(upper)] - upper[:, 2])) < 0.05


def test_a_bed_upstairs_is_no_gallery(rng):
    bed = rng.uniform((-1, -0.9, 0.5), (1, 0.9, 0.5), (3000, 3))
    upper = np.concatenate([ROOM.xyz, bed])
    heights = heights_found(np.concatenate([upper + np.array([0, 0, HEIGHT + 0.3]), ROOM.xyz]))[1]
    assert np.mean(np.abs(heights[: len(upper)] - upper[:, 2]) < 0.05) > 0.95


def test_the_upper_of_two_storeys_is_labelled_like_a_room_alone():
    result = mccli.segment(np.concatenate([ROOM.xyz, ROOM.xyz + np.array([0, 0, HEIGHT + 0.25])]))
    assert result.metadata.choices == {"model": "rooms", "up": "z", "units": "m"}
    assert_room_is_understood(result, len(ROOM))


def test_a_reflection_in_the_floor_does_not_upset_the_room():
    result = mccli.segment(np.concatenate([ROOM.xyz, ROOM.xyz[::25] * (1, 1, -1)]), "rooms")
    assert result.metadata.up == "z"
    assert_room_is_understood(result)


@pytest.mark.parametrize(("metres", "up"), [(0.3048, "z"), (7.3, "y"), (0.043, "z")])
def test_the_scale_of_a_room_is_found_and_reported(metres, up):
    result = mccli.segment(ROOM.xyz @ rotation((0, 0, 1), 0.5) @ to_z_up(up) / metres)
    units = result.metadata.choices["units"]
    assert units == "ft" if metres == 0.3048 else units == pytest.approx(metres, rel=0.08)
    assert_room_is_understood(result)


def test_evaluate_stacks_mirrors_and_slopes(run, folder):
    (folder / "data/site/test").mkdir(parents=True)
    for name in "ab":
        mccli.write(with_labels_of("rooms", ROOM), f"data/site/test/{name}.ply")
    (scores,) = json_lines(run("evaluate rooms data --storeys 2 --mirrored 3 --slope 5 --json"))
    assert scores["clouds"] == 1 and scores["classes"]["floor"]["iou"] > 80
    assert sum(row["points"] for row in scores["classes"].values()) == 2 * len(ROOM)


def test_connected_pieces():
    neighbours = np.array([[3, 1], [0, 2], [4, 4], [5, 0], [4, 2], [5, 5]], np.int32)
    is_linked = np.array([[1, 0], [0, 0], [1, 1], [1, 0], [0, 0], [0, 0]], bool)
    assert ext.connected_pieces(neighbours, is_linked).tolist() == [0, 1, 2, 0, 2, 0]


def test_a_depth_frame_of_a_table_with_things_on_it_is_a_room(rng):
    things = [box(0, 0, 0.7, 0.75, 0.8, 0.5), box(0, 0, -0.1, 0, 3, 3), box(0, 1, 0, 2.5, 3, 0.1)]
    things += [box(x, y, 0.75, 0.95, 0.06, 0.06) for x, y in ((-0.2, 0), (0.1, 0.1), (0.3, -0.1))]
    camera = rotation((1, 0, 0), -2.2)  # looks down and ahead, with its y downward
    rays = np.column_stack([rng.uniform(-1, 1, (30_000, 2)) * (0.55, 0.4), np.ones(30_000)])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    origins = np.tile((0, -0.8, 1.4), (len(rays), 1))
    ranges = ext.cast_rays(np.concatenate(things), origins, rays @ camera.T)[0]
    with ignoring_warnings():
        result = mccli.segment(rays * ranges[:, None])
    assert result.metadata.choices["model"] == "rooms"


@pytest.fixture
def rooms(folder):
    (folder / "data/test").mkdir(parents=True)
    (folder / "data/labels.txt").write_text("\n".join(mccli.load_model("rooms").description.labels))
    for name in "abc":
        mccli.write(with_labels_of("rooms", ROOM), f"data/test/{name}.ply")


@pytest.mark.parametrize("stacking", ["stairs", "mezzanine"])
def test_rooms_at_split_levels_keep_their_scale_and_their_floors(run, rooms, stacking):
    (scores,) = json_lines(run(f"evaluate rooms data --storeys 3 --stacking {stacking} --json"))
    assert scores["clouds"] == 1 and scores["classes"]["floor"]["iou"] > 80
    floor_points = 3 * np.sum(label_names(ROOM) == "floor")
    assert (scores["classes"]["floor"]["points"] < floor_points) == (stacking == "mezzanine")


def test_evaluate_scores_which_way_a_rooms_normals_face(run, rooms, monkeypatch):
    command = "evaluate normals data --indoors --clouds 1 --json"
    assert json_lines(run(command))[0]["inward"] > 97
    monkeypatch.setattr("mccli.inference.normals.unsigned.upright_indoors", lambda *_: None)
    assert json_lines(run(command))[0]["classes"]["wall"]["inward"] < 20


def test_a_condition_that_would_not_be_applied_is_refused(run, rooms):
    assert "--support is for" in run("evaluate rooms data --support floor", code=1).stderr


@pytest.mark.parametrize("glass", ["wall", "window"])
def test_what_is_seen_in_a_mirror_or_through_a_window_does_not_upset_the_room(run, rooms, glass):
    (scores,) = json_lines(run(f"evaluate rooms data --mirrored 3 --glass {glass} --json"))
    assert scores["classes"]["floor"]["iou"] > 80 and scores["classes"]["table"]["iou"] > 70
    assert scores["warned"] == 0


def test_a_street_outside_upsets_nothing_and_a_second_building_is_no_outlier(rng):
    street = rng.uniform((15, -10, -6), (30, 10, -6), (900, 3))
    result = mccli.segment(np.concatenate([ROOM.xyz, street]))
    assert result.metadata.choices == {"model": "rooms", "up": "z", "units": "m"}
    assert_room_is_understood(result)
    assert find_inliers(np.concatenate([ROOM.xyz, ROOM.xyz[::4] + np.array([40, 0, 0])])) is None
