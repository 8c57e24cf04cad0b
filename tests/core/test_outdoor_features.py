"""The local shape and the steps around a point."""

import numpy as np
import pytest

from mccli import ext

DROPS, RIDGE, RISES, DOWNS, UPS, COVER = slice(0, 4), 4, slice(5, 7), 7, 8, 11


def plain_shape(points, cell):
    local = points.astype(np.float64) / cell
    voxels, rows = np.floor(points / np.float32(cell)), []
    for point, voxel in zip(local, voxels, strict=True):
        near = local[np.abs(voxels - voxel).max(axis=1) <= 1]
        covariance, offset = np.cov(near.T, bias=True) + 1e-4 * np.eye(3), point - near.mean(axis=0)
        inverse, trace = np.linalg.inv(covariance), np.trace(covariance)
        thickness, upward = np.trace(inverse) ** -0.5, inverse[2] / np.trace(inverse)
        above = upward @ offset
        rows.append(
            [
                4 * np.sqrt(np.linalg.det(covariance) * np.trace(inverse)) / trace - 1.5,
                3 * thickness / (thickness + 0.12) - 1.5,
                2.5 * np.sqrt(covariance[2, 2] / trace) - 1,
                2 * upward[2] - 1,
                2 / np.sqrt(len(near)),
                2 * above / (abs(above) + 0.2),
                offset[2],
            ]
        )
    return np.array(rows)


def test_local_shape_matches_a_plain_covariance(rng):
    wire = np.linspace((-9, 0, 5), (9, 1, 6), 100) + rng.normal(0, 0.02, (100, 3))
    wall = rng.uniform(-3, 3, (300, 3)) * (1, 0.01, 1) + (0, 6, 0)
    points = np.concatenate([wire, wall, rng.normal(size=(300, 3)), [(1e5, 0, 0)]]).astype("f4")
    found = ext.LocalShape(points, 0.5).describe(points)
    np.testing.assert_allclose(found, plain_shape(points, 0.5), atol=0.01)


def steps_at_origin(height, rng, side=700):
    places = np.concatenate([[(0, 0)], rng.uniform(-side / 2, side / 2, (side**2 // 3, 2))])
    points = np.column_stack([places, height(*places.T)]).astype("f4")
    return ext.Steps(points).describe(points[:1])[0]


def metres(values):
    return np.expm1(values / 0.6)


@pytest.mark.parametrize("width", [40, 500])
def test_a_roof_of_any_width_drops_on_all_sides(width, rng):
    values = steps_at_origin(lambda x, y: 0.05 * x + 9 * (np.hypot(x, y) < width / 2), rng)
    np.testing.assert_allclose(metres(values[DROPS]), 8, atol=1.2)
    assert (values[DOWNS], values[UPS], values[COVER]) == (2, 0, 0) and not values[RISES].any()


def test_a_courtyard_and_a_tower_on_the_way_do_not_hide_the_drop(rng):
    def height(x, y):
        distance = np.hypot(x, y)
        return 9.0 * (distance < 150) + 6 * (np.abs(distance - 60) < 15)

    values = steps_at_origin(height, rng, 400)
    assert metres(values[DROPS]).min() > 6 and values[UPS] == 2


def test_a_terrace_drops_on_one_side_only(rng):
    values = steps_at_origin(lambda x, y: 5.0 * (x > -30) + 5 * (x > 30), rng, 200)
    assert metres(values[0]) > 4 and metres(values[RISES][0]) > 4
    assert values[RIDGE] == values[DROPS][-1] == 0


def test_a_hill_with_low_noise_has_no_steps(rng):
    def height(x, y):
        return 25 * np.exp(-(x**2 + y**2) / 80**2) - 20 * (rng.random(len(x)) < 0.002)

    values = steps_at_origin(height, rng, 300)
    assert not values[DROPS].any() and not values[RISES].any()


@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_a_few_far_points_get_finite_values(count, rng):
    points = (rng.normal(size=(count, 3)) * 10.0 ** rng.integers(9, size=(count, 1))).astype("f4")
    assert np.isfinite(ext.Steps(points).describe(points)).all()
    assert np.isfinite(ext.LocalShape(points, 0.4).describe(points)).all()
