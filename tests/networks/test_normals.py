import subprocess
import sys

import numpy as np
import pytest

import mccli
from mccli import ext
from mccli.cloud import Metadata
from mccli.geometry import random_rotation, to_local, to_z_up
from mccli.inference import normals
from mccli.inference.normals import orientation
from mccli.synthetic.shapes import shape_cloud, shape_mesh

from helpers import label_names, sphere


def box(count, sides, rng):
    """Points of a box's surface, and their outward normals."""
    sides = np.array(sides)
    axes = rng.choice(3, count, p=(1 / sides) / (1 / sides).sum())
    outward = np.eye(3)[axes] * rng.choice([-1, 1], (count, 1))
    return np.where(outward, outward / 2, rng.uniform(-0.5, 0.5, (count, 3))) * sides, outward


def torus(count, rng):
    around, across = rng.uniform(0, 2 * np.pi, (2, count))
    ring = np.stack([np.cos(around), np.sin(around), 0 * around], axis=1)
    outward = ring * np.cos(across)[:, None] + np.sin(across)[:, None] * [0, 0, 1]
    return ring + 0.3 * outward, outward


def separate_balls(count, rng):
    outward = sphere(count)
    which = rng.integers(5, size=(count, 1))
    return outward * (0.4 + 0.15 * which) + which * [2.5, 0.5, 0], outward


CLOSED = {
    "small sphere": lambda rng: (sphere(1000),) * 2,
    "cube": lambda rng: box(6000, (1, 1, 1), rng),
    "thin plate": lambda rng: box(15_000, (1, 1, 0.02), rng),
    "torus": lambda rng: torus(6000, rng),
    "separate pieces": lambda rng: separate_balls(8000, rng),
    "noisy sphere": lambda rng: (
        sphere(10_000) + rng.normal(0, 0.015, (10_000, 3)),
        sphere(10_000),
    ),
}


@pytest.mark.parametrize("name", CLOSED)
def test_closed_shapes_get_true_outward_normals(name, rng):
    points, truth = CLOSED[name](rng)
    turn = random_rotation(rng)
    cosines = (mccli.predict_normals(points @ turn * 7 + 3e5).normals * (truth @ turn)).sum(axis=1)
    assert np.mean(cosines > 0) > 0.98 and np.degrees(np.arccos(np.median(cosines).clip(max=1))) < 4


@pytest.mark.parametrize("noise", [0, 0.006])
def test_it_beats_plane_fits_at_their_best_size(noise, rng):
    points, truth = box(12_000, (1, 0.7, 0.5), rng)
    points = points + rng.normal(0, noise, points.shape)
    neighbours = ext.KdTree(points).nearest(points, 128)[0]

    def error(found):
        return np.sqrt(np.mean(normals.unsigned_angles(found, truth) ** 2))

    planes = min(error(ext.fit_planes(points, neighbours[:, :k])) for k in (8, 16, 32, 64, 128))
    assert error(mccli.predict_normals(points, orient="none").normals) < 0.95 * planes


@pytest.mark.parametrize("waviness", [0, 0.1])
@pytest.mark.parametrize("noise", [0, 0.004])
def test_an_open_grid_faces_up_all_over(waviness, noise, rng):
    grid = np.mgrid[:70, :70, :1].reshape(3, -1).T / 70
    grid[:, 2] = waviness * np.sin(9 * grid[:, 0]) * np.cos(7 * grid[:, 1]) + rng.normal(
        0, noise, 4900
    )
    upward = mccli.predict_normals(grid)["nz"]
    assert upward.min() > (0 if waviness or noise else 0.999999) and np.mean(upward > 0.55) > 0.99


def test_the_edge_of_a_noisy_tile_is_not_taken_for_a_rim(rng):
    points = np.column_stack([rng.random((6000, 2)), rng.normal(0, 0.006, 6000)])
    at_edge = np.abs(points[:, :2] - 0.5).max(axis=1) > 0.49
    tilts = np.degrees(np.arccos(mccli.predict_normals(points)["nz"][at_edge].clip(-1, 1)))
    assert np.sqrt(np.mean(tilts**2)) < 4


def test_the_two_faces_of_a_level_plate_face_apart(rng):
    sides = rng.choice([-1, 1], 12_000)
    points = np.column_stack([rng.random((12_000, 2)), 0.015 * sides])
    assert np.mean(mccli.predict_normals(points)["nz"] * sides > 0) > 0.98


def test_ground_that_is_better_seen_from_below_still_faces_up(rng):
    ground = rng.uniform(-1, 1, (4000, 3)) * [1, 1, 0.002]
    crowns = [0.3 * sphere(1000) + (x, y, 0.45) for x in (-0.65, 0, 0.65) for y in (-0.4, 0.4)]
    assert mccli.predict_normals(np.concatenate([ground, *crowns]) + 50)["nz"][:4000].mean() > 0.95


def carport(count, rng):
    """One sheet: the ground, a wall up from its edge, and a roof that folds back over it."""
    along, across = rng.uniform(0, 3.6, count), rng.uniform(0, 1, count)
    x, z = np.interp(along, [0, 2, 3, 3.6], [2, 0, 0, 0.6]), np.clip(along - 2, 0, 1)
    return np.column_stack([x, across, z]) + 50, along < 1.9, along > 3.1


def test_ground_and_roof_both_face_the_sky_however_they_are_linked(rng):
    points, is_ground, is_roof = carport(8000, rng)
    upward = mccli.predict_normals(points)["nz"] > 0
    assert upward[is_ground].mean() > 0.95 and upward[is_roof].mean() > 0.95


def test_a_viewpoint_decides_whether_given_or_stored(run):
    ball = sphere(1500)
    mccli.write(
        mccli.PointCloud(ball + 5, {"nx": ball[:, 0]}, metadata=Metadata(viewpoint=(5, 5, 5))),
        "a.pcd",
    )
    cases = {
        "": -ball,
        "--orient outward": ball,
        "--viewpoint 5,1e6,5": [0, 1, 0],
        "--orient up": [0, 0, 1],
    }
    for options, side in cases.items():
        run(f"predict-normals a.pcd --overwrite {options}")
        result = mccli.read("a.normals.pcd")
        assert ((result.normals * side).sum(axis=1) > -1e-5).all()
    np.testing.assert_array_equal(result["nx_original"], ball[:, 0])


def test_a_scanner_at_the_origin_is_noticed():
    rays = sphere(20_000)
    reach = np.where(rays > 0, [6, 4, 1.5], [-1, -2, -0.7]) / rays
    result = mccli.predict_normals(rays * reach.min(axis=1, keepdims=True))
    assert result.metadata.choices["viewpoint"] == [0, 0, 0]
    assert ((result.normals * rays).sum(axis=1) <= 0).all()


def test_a_meshs_vertices_follow_its_faces():
    mesh = shape_mesh("table")
    result = mccli.predict_normals(mesh)
    assert result["nz"][(mesh["z"] == mesh["z"].max()) & (mesh["x"] == 0)].min() > 0.99


@pytest.mark.parametrize("noise", [0, 0.05])
def test_neither_tiles_nor_the_other_queries_change_a_normal(noise, rng):
    points = to_local(sphere(3000) + rng.normal(0, noise, (3000, 3)))
    model = mccli.load_model("normals")
    whole, tiled = (normals.predict(model, points, points, 0, tile) for tile in (3000, 170))
    np.testing.assert_allclose(tiled, whole, atol=1e-4)
    np.testing.assert_allclose(
        normals.predict(model, points, points[::9], 0), whole[::9], atol=1e-4
    )


def test_averaging_with_neighbours_helps_under_heavy_noise(monkeypatch, rng):
    truth = sphere(8000)
    points = to_local(truth + rng.normal(0, 0.06, truth.shape))

    def error():
        found = normals.predict(mccli.load_model("normals"), points, points, 0)
        return np.mean(normals.unsigned_angles(found, truth) ** 2)

    averaged = error()
    monkeypatch.setattr(normals, "CLEAN_THICKNESS", 1)
    assert averaged < 0.95 * error()


def test_the_creases_of_a_sparse_clean_cloud_are_not_averaged(monkeypatch, rng):
    cube = rng.uniform(-1, 1, (600, 3))
    cube[np.arange(600), np.arange(600) % 3] = rng.choice((-1, 1), 600)
    points, model = to_local(cube), mccli.load_model("normals")
    found = normals.predict(model, points, points, 0)
    monkeypatch.setattr(normals, "CLEAN_THICKNESS", 1)
    np.testing.assert_array_equal(found, normals.predict(model, points, points, 0))


def test_a_large_cloud_is_oriented_through_a_subset(monkeypatch, rng):
    monkeypatch.setattr(orientation, "MOST_POINTS", 1500)
    points, truth = torus(9000, rng)
    assert ((mccli.predict_normals(points).normals * truth).sum(axis=1) > 0).mean() > 0.995


def test_a_line_has_no_normals_to_speak_of():
    with pytest.warns(mccli.MccliWarning, match="one line"):
        mccli.predict_normals(np.linspace((0, 0, 0), (1, 2, 3), 200))


@pytest.mark.parametrize(("up", "scale"), [("z", 1), ("y", 1000), ("z", 0.137)])
def test_a_rooms_normals_face_into_it_and_out_of_its_furniture(up, scale):
    room = shape_cloud("room", 30_000)
    result = mccli.predict_normals(room.xyz @ to_z_up(up) * scale, "planes")
    found, names = result.normals @ to_z_up(up).T, label_names(room)
    is_shell = np.isin(names, ["floor", "wall", "ceiling"])
    towards_middle = np.einsum("ij,ij->i", found, room.xyz.mean(axis=0) - room.xyz)
    is_table_top = (names == "table") & (room["z"] > room["z"][names == "table"].max() - 0.005)
    assert result.metadata.choices == {"model": "planes", "orient": "inward"}
    assert (
        np.mean(towards_middle[is_shell] > 0) > 0.97 and np.mean(found[is_table_top, 2] > 0) > 0.9
    )


@pytest.mark.parametrize("up", ["z", "y"])
def test_half_a_room_faces_inward(up):
    room = shape_cloud("room", 30_000)
    names = label_names(room)
    is_scanned = room["x"] + room["y"] > np.median(room["x"] + room["y"])
    points, names = room.xyz[is_scanned], names[is_scanned]
    result = mccli.predict_normals(points @ to_z_up(up), "planes")
    assert result.metadata.choices["orient"] == "inward"
    found = result.normals @ to_z_up(up).T
    towards_middle = np.einsum("ij,ij->i", found, room.xyz.mean(axis=0) - points)
    assert np.mean(towards_middle[np.isin(names, ["floor", "wall", "ceiling"])] > 0) > 0.97


def test_a_few_points_seen_through_a_window_do_not_turn_a_room_inside_out(rng):
    room = shape_cloud("room", 30_000)
    outdoors = rng.uniform((-25, -25, -8), (25, 25, 20), (300, 3))
    result = mccli.predict_normals(np.concatenate([room.xyz, outdoors]), "planes", orient="inward")
    upness, names = result["nz"][: len(room)], label_names(room)
    assert np.mean(upness[names == "floor"] > 0) > 0.95
    assert np.mean(upness[names == "ceiling"] < 0) > 0.95


def test_a_cloud_that_is_mostly_one_point_gets_normals(rng):
    points = np.concatenate([np.zeros((5000, 3)), rng.normal(size=(10, 3))])
    assert np.isfinite(mccli.predict_normals(points, "planes").normals).all()


def test_an_empty_lobby_with_a_recess_faces_inward(rng):
    box = rng.uniform(-1, 1, (20_000, 3))
    points = box / np.abs(box).max(axis=1, keepdims=True) * (1.7, 1, 1.35)
    is_beside_the_door = (points[:, 0] > 1.699) & (np.abs(points[:, 1]) > 0.3)
    is_in_the_wall = (points[:, 0] > 1.2) & (np.abs(points[:, 1]) > 0.3) & ~is_beside_the_door
    points[is_beside_the_door, 0] = 1.2
    result = mccli.predict_normals(points[~is_in_the_wall], "planes")
    assert np.mean(result.normals[result["z"] < -1.349, 2] > 0) > 0.97


def test_an_empty_box_of_a_rooms_size_faces_outward_unless_told_otherwise(rng):
    points = rng.uniform(-1, 1, (10_000, 3))
    points = points / np.abs(points).max(axis=1, keepdims=True) * (2, 1.5, 1.3)
    for orient, sign in (("auto", 1), ("inward", -1)):
        found = mccli.predict_normals(points, "planes", orient=orient).normals
        assert np.mean(sign * np.einsum("ij,ij->i", found, points) > 0) > 0.99


def test_an_evenly_thinned_depth_frame_faces_its_camera(rng):
    rays = np.column_stack([rng.uniform(-1, 1, (40_000, 2)) * (0.55, 0.4), np.ones(40_000)])
    corner = rays / np.maximum.reduce([rays[:, 1] / 0.8, rays[:, 0] / 1.5, rays[:, 2] / 4])[:, None]
    result = mccli.predict_normals(mccli.poisson_sample(corner, radius=0.04), "planes")
    assert result.metadata.choices["viewpoint"] == [0, 0, 0]


@pytest.mark.parametrize("noise", [0, 0.01])
def test_plane_fits_choose_a_size_that_suits_the_noise(noise, rng):
    truth = sphere(20_000)
    points = (truth + rng.normal(0, noise, truth.shape)).astype(np.float32)
    fixed = ext.fit_planes(points, ext.KdTree(points).nearest(points, 24)[0])
    chosen = mccli.predict_normals(points, "planes", orient="none").normals
    errors = [normals.unsigned_angles(found, truth).mean() for found in (chosen, fixed)]
    assert errors[0] < (0.6 * errors[1] if noise else 1)


def test_plane_fits_need_no_torch(chair):
    script = "import sys, mccli; mccli.predict_normals(mccli.read('chair.ply'), 'planes')"
    subprocess.run(
        [sys.executable, "-c", f"{script}; assert 'torch' not in sys.modules"], check=True
    )


def test_one_side_of_an_object_near_the_origin_is_no_depth_frame():
    cap = sphere(20_000)
    cap = cap[cap[:, 2] > 0.1] + (0, 1.5, 0.2)
    result = mccli.predict_normals(cap, "planes")
    assert result.metadata.choices["orient"] == "outward" and np.mean(result["nz"] > 0) > 0.99


def test_the_bundled_network_needs_no_torch_and_answers_as_its_file_does(folder, rng):
    points = sphere(2000) + rng.normal(0, 0.02, (2000, 3))
    mccli.write(points, "ball.ply")
    script = (
        "import sys, mccli; mccli.write(mccli.predict_normals(mccli.read('ball.ply')), 'a.ply');"
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    loaded = mccli.predict_normals(mccli.read("ball.ply"), mccli.load_model("normals"))
    np.testing.assert_array_equal(mccli.read("a.ply").normals, loaded.normals)


def with_normals(points, own):
    return mccli.PointCloud(points, dict(zip(("nx", "ny", "nz"), own.T, strict=True)))


def facing(result, sides):
    return np.mean(np.einsum("ij,ij->i", result.normals, sides) > 0)


def test_a_clouds_own_rough_normals_give_the_signs(rng):
    niche = sphere(6000)[sphere(6000)[:, 1] > 0.2]
    own = rng.normal(-niche, 0.25) * rng.choice([1, -1, 0], (len(niche), 1), p=[0.85, 0.03, 0.12])
    result = mccli.predict_normals(with_normals(niche + 40, own), "planes")
    assert result.metadata.choices["orient"] == "stored" and facing(result, -niche) > 0.98


UNORIENTED = {
    "random signs": lambda ball, rng: ball * rng.choice([-1, 1], (len(ball), 1)),
    "each towards +z": lambda ball, rng: ball * np.sign(ball[:, 2:]),
    "all the same": lambda ball, rng: 0 * ball + (0, 0, 1),
    "zeros": lambda ball, rng: 0 * ball,
}


@pytest.mark.parametrize("kind", UNORIENTED)
def test_unoriented_normals_do_not_give_the_signs(kind, rng):
    ball = sphere(4000)
    result = mccli.predict_normals(with_normals(ball, UNORIENTED[kind](ball, rng)), "planes")
    assert result.metadata.choices["orient"] == "outward" and facing(result, ball) == 1


def test_stored_signs_can_be_asked_for():
    ball = sphere(2000)
    own = ball * np.sign(ball[:, 2:])
    result = mccli.predict_normals(with_normals(ball, own), "planes", orient="stored")
    assert facing(result, own) > 0.98
    with pytest.raises(mccli.MccliError, match="no normals"):
        mccli.predict_normals(ball, "planes", orient="stored")


@pytest.mark.parametrize("orient", ["auto", "up"])
@pytest.mark.parametrize(("declared", "given"), [("y", "auto"), (None, "y")])
def test_ground_faces_the_declared_or_given_up_axis(orient, declared, given, rng):
    ground = rng.random((3000, 3)) * (1, 0, 1) + 9
    ground[:, 1] += 0.3 * (ground[:, 0] - 9.5) ** 2  # a hollow, whose convex side is below
    cloud = mccli.PointCloud(ground, metadata=Metadata(format_up=declared))
    result = mccli.predict_normals(cloud, "planes", orient=orient, up=given)
    assert result["ny"].min() > 0.9 and result.metadata.choices["up"] == "y"


@pytest.mark.filterwarnings("error")
def test_distant_pieces_each_get_the_normals_that_they_get_alone(rng):
    room, ball = shape_cloud("room", 8000).xyz + 100, sphere(900) + 5e3
    pieces = [room, ball, torus(2000, rng)[0] + 1e6]
    order = rng.permutation(sum(map(len, pieces)))
    together = mccli.predict_normals(np.concatenate(pieces)[order], "planes")
    owners = np.repeat(range(3), [len(piece) for piece in pieces])[order]
    assert together.metadata.choices["pieces"] == 3
    for number in range(3):
        alone = mccli.predict_normals(together.xyz[owners == number], "planes")
        np.testing.assert_array_equal(together.normals[owners == number], alone.normals)


def test_withheld_points_bend_no_normal(rng):
    points = rng.random((3000, 3)) * (1, 1, 0) + 9
    is_withheld = np.arange(3000) % 3 == 0
    points[is_withheld, 2] -= rng.random(1000) * 0.05
    result = mccli.predict_normals(mccli.PointCloud(points, {"withheld": is_withheld}))
    assert result["nz"][~is_withheld].min() > 0.9999 and np.isnan(result["nz"][is_withheld]).all()


@pytest.mark.parametrize(("shape", "noise", "share"), [("cube", 0.001, 0.5), ("torus", 0, 0)])
def test_a_large_cloud_is_interpolated_only_where_that_costs_no_accuracy(
    monkeypatch, rng, shape, noise, share
):
    points, truth = box(12_000, (1, 1, 1), rng) if shape == "cube" else torus(6000, rng)
    points = points + rng.normal(0, noise, points.shape)
    each = mccli.predict_normals(points).normals
    monkeypatch.setattr(normals, "FEWEST_INTERPOLATED", 0)
    monkeypatch.setattr(orientation, "FEWEST_GROUPED", 0)
    result = mccli.predict_normals(points)
    assert abs(np.mean(normals.unsigned_angles(result.normals, each) > 0.01) - share) < 0.2
    errors = [normals.unsigned_angles(found, truth).mean() for found in (result.normals, each)]
    assert errors[0] < 1.05 * errors[1] and facing(result, truth) > 0.99


def test_flat_runs_keep_the_faces_of_a_thin_plate_apart(monkeypatch, rng):
    monkeypatch.setattr(orientation, "FEWEST_GROUPED", 0)
    points, truth = CLOSED["thin plate"](rng)
    assert facing(mccli.predict_normals(points), truth) > 0.98
