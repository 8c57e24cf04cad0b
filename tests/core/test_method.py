"""Properties of Monte Carlo convolution itself."""

import numpy as np
import pytest
import torch

from mccli.nn import MCConv, PointHierarchy, Sampling

from helpers import distances, sphere


@pytest.fixture(params=[None, 8], ids=["shared", "paper"])
def convolve(request):
    torch.manual_seed(0)
    conv = MCConv(3, 4, radius=0.2, kernels_per_mlp=request.param)

    def apply(points, features):
        (level,) = PointHierarchy([], relative=True)(torch.from_numpy(points))
        return conv(torch.from_numpy(features).float(), level).detach().numpy()

    return apply


def test_the_order_of_points_changes_nothing(convolve, rng):
    points, features, order = sphere(500), sphere(500, 1), rng.permutation(500)
    np.testing.assert_allclose(
        convolve(points[order], features[order]), convolve(points, features)[order], atol=1e-5
    )


def test_translation_and_scale_change_nothing(convolve):
    points, features = sphere(500), sphere(500, 1)
    moved = 37 * points + np.array([6e5, 5e6, 120])
    np.testing.assert_allclose(convolve(moved, features), convolve(points, features), atol=1e-5)


def test_duplicating_every_point_changes_nothing(convolve):
    points, features = sphere(500), sphere(500, 1)
    twice = convolve(np.tile(points, (2, 1)), np.tile(features, (2, 1)))
    np.testing.assert_allclose(twice[:500], convolve(points, features), atol=1e-5)


def test_mc_stays_near_the_integral_on_an_uneven_sphere_and_avg_does_not(rng):
    """The paper's first figure: an edge detector should find nothing where only density changes."""
    even, uneven = sphere(6000), sphere(12_000, 1)
    uneven = uneven[rng.random(12_000) < np.exp(3 * np.minimum(uneven[:, 0] - 0.4, 0))]
    angles = np.linspace(0, 2 * np.pi, 24)
    equator = Sampling(torch.tensor(np.stack([0 * angles, np.cos(angles), np.sin(angles)], 1)))

    def slope_over_mean(points, estimator):
        conv = MCConv(1, 2, radius=0.5, mlp_width=8, estimator=estimator)
        with torch.no_grad():
            conv.kernel.hidden.zero_()[4, :2] = 1  # the basis functions are 1 and 1 + dx
            conv.kernel.hidden[0, 1] = 1
            conv.kernel.mix.zero_()[:2, 0] = torch.tensor([[1, -1], [0, 1]])
            mean, slope = conv(
                torch.ones(len(points), 1), Sampling(torch.tensor(points)), equator
            ).T
        return float((slope / mean).mean())

    # By symmetry the true integral of dx around any point of the equator is 0.
    assert abs(slope_over_mean(even, "mc")) < 0.01 and abs(slope_over_mean(even, "avg")) < 0.02
    assert abs(slope_over_mean(uneven, "mc")) < 0.08
    assert abs(slope_over_mean(uneven, "avg")) > 0.28


def test_the_hierarchy_is_nested_and_relative_to_each_cloud():
    points = torch.from_numpy(np.concatenate([sphere(900), 100 * sphere(500, 1) + 1e6]))
    levels = PointHierarchy([0.1, 0.3], relative=True)(points, [900, 500])
    for radius, finer, level in zip((0.1, 0.3), levels, levels[1:], strict=False):
        assert torch.equal(level.points, finer.points[level.rows])
        for cloud, side in zip(level.points.split(level.sizes.tolist()), level.scale, strict=True):
            spacing = np.sort(distances(cloud.numpy(), cloud.numpy()))[:, 1].min()
            assert radius <= spacing / side < 1.2 * radius
    np.testing.assert_allclose(levels[0].scale, [2, 200], rtol=0.01)
    torch.testing.assert_close(levels[2].beside(points, [900, 500]).points, levels[0].points)
