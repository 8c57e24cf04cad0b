import numpy as np
import pytest

from mccli import ext
from mccli.sampling.surface import Surface

from helpers import distances, sphere


def test_nearest_neighbours_match_brute_force():
    points = np.concatenate([sphere(800), np.zeros((200, 3)), [(1e6, 0, 0)]]).astype(np.float32)
    queries = np.concatenate([sphere(50, 1), points[-3:]]).astype(np.float32)
    rows, found = ext.KdTree(points).nearest(queries, 9)
    np.testing.assert_allclose(found, np.sort(distances(queries, points))[:, :9], rtol=1e-5)
    np.testing.assert_allclose(
        np.take_along_axis(distances(queries, points), rows, 1), found, rtol=1e-5
    )


def test_plane_fits_match_the_svd(rng):
    patches = (
        rng.normal(size=(200, 12, 3))
        * [1, 0.7, 0.2]
        @ np.linalg.qr(rng.normal(size=(200, 3, 3)))[0]
    )
    normals = ext.fit_planes(
        patches.reshape(-1, 3), np.arange(2400, dtype=np.int32).reshape(200, 12)
    )
    expected = np.linalg.svd(patches - patches.mean(axis=1, keepdims=True))[2][:, 2]
    np.testing.assert_allclose(np.abs((normals * expected).sum(axis=1)), 1, atol=1e-5)


@pytest.mark.parametrize("direction", [(0, 0, 0), (1, 2, 3)])
def test_a_point_or_a_line_still_gets_a_unit_normal(direction):
    points = np.arange(8)[:, None] * np.array(direction)
    (normal,) = ext.fit_planes(points, np.arange(8, dtype=np.int32)[None])
    np.testing.assert_allclose([normal @ normal, normal @ direction], [1, 0], atol=1e-5)


def test_a_near_sphere_hides_a_far_one_and_its_own_back():
    ball = sphere(4000)
    visible = Surface(np.concatenate([ball, 0.8 * ball - (0, 0, 5)])).visible_from((0, 0, 1))
    assert visible[:4000][ball[:, 2] > 0.1].mean() > 0.99
    assert visible[:4000][ball[:, 2] < -0.2].mean() < 0.01
    assert visible[4000:].mean() < 0.01


def test_spatial_order_brings_neighbours_together():
    points = sphere(5000)
    order = ext.spatial_order(points)
    assert sorted(order) == list(range(5000))
    assert np.linalg.norm(np.diff(points[order], axis=0), axis=1).mean() < 0.1


@pytest.mark.parametrize("k", [4, 12, 32, 100])
def test_neighbours_on_a_grid_of_ties_do_not_depend_on_the_other_queries(k, rng):
    grid = np.argwhere(np.ones((30, 30, 2))).astype(np.float32)
    points = np.concatenate([grid, grid[:300] / 50, np.full((1500, 3), 9, np.float32)])
    tree, some = ext.KdTree(points), rng.choice(len(points), 60)
    rows, found = tree.nearest(points, k)
    np.testing.assert_allclose(found[some], np.sort(distances(points[some], points))[:, :k], 1e-5)
    assert all(len(set(row)) == k for row in rows.tolist())
    for row in some:
        np.testing.assert_array_equal(tree.nearest(points[row : row + 1], k)[0][0], rows[row])
