import numpy as np
import pytest
import torch

from mccli import ext
from mccli.nn import MCConv, Sampling
from mccli.synthetic.solids import box

from helpers import sphere


def test_the_terrain_follows_a_slope_under_a_roof_and_past_pits(rng):
    points = rng.uniform(-40, 40, (60_000, 3)).astype("f4")
    on_roof = (np.abs(points[:, :2]) < 5).all(axis=1)
    is_pit = ~on_roof & (rng.random(len(points)) < 0.002)
    points[:, 2] = 0.3 * points[:, 0] + 8 * on_roof - 15 * is_pit
    values = ext.Terrain(points, 0.5, 5).describe(points)
    # Undo the logarithm, to within its straight pieces.
    above_planes = (np.sign(values) * (2 ** np.abs(4 * values) - 1) / 20)[:, ::4]
    is_clear = ~is_pit & (np.abs(points[:, :2]).max(axis=1) > 8)
    assert np.quantile(np.abs(above_planes[is_clear]), 0.95, axis=0).max() < 0.15
    assert np.median(above_planes[on_roof], axis=0)[[0, 4]] == pytest.approx([0, 8], abs=0.6)
    assert np.median(above_planes[is_pit, 0]) == pytest.approx(-15, abs=1)


def test_the_terrain_ignores_far_points_and_the_threads(rng):
    points = rng.uniform(0, 30, (20_000, 3)).astype("f4")
    alone = ext.Terrain(points, 0.5, 4).describe(points)
    ext.set_threads(2)
    with_far = np.concatenate([points, np.float32([[1e9, -1e9, 1e9], [300, 0, -50]])])
    values = ext.Terrain(with_far, 0.5, 4).describe(with_far)
    np.testing.assert_array_equal(values[:-2], alone)
    assert np.isfinite(values).all()


def test_rays_stop_at_the_first_triangle():
    triangles = np.concatenate([box(0, 0, -1, 1, 1, 1), box(0, 0, -3, 3, 3, 3)])
    directions = sphere(2000)
    distances, hits = ext.cast_rays(triangles, np.zeros(3), directions)
    np.testing.assert_allclose(distances, 1 / np.abs(directions).max(axis=1), rtol=1e-5)
    assert hits.max() < len(triangles) // 2
    assert ext.cast_rays(triangles, (0, 0, 9), [(0, 0, 1), (0, 0, -1)])[0].tolist() == [np.inf, 6]


def test_normalized_weights_are_those_of_mc_over_their_sum(device):
    source = Sampling(torch.from_numpy(sphere(300)).to(device))
    target = source.beside(torch.cat([source.points[:50], source.points[:1] + 9]))
    plain = source.receptive_fields(target, 0.4, 0.25, None)
    layer = MCConv(4, radius=0.4, estimator="normalized").to(device)
    out = layer(torch.ones(300, 4, device=device), source, target)
    normalized = source.receptive_fields(target, 0.4, 0.25, None, True)
    rows = plain.samples[:, 3].split(plain.offsets.diff().tolist())
    torch.testing.assert_close(normalized.samples[:, 3], torch.cat([w / w.sum() for w in rows]))
    assert out[:-1].abs().min() > 0 and not out[-1].any()
