import numpy as np
import pytest
import torch

from mccli import ext
from mccli.ext import _cpu, place

from helpers import distances, sphere

WORD = 2**64 - 1


def scramble(bits):
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 & WORD
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB & WORD
    return bits ^ bits >> 31


def sequential_twin(points, radius, seed):
    """Keep each point that fits, in the order of common/lattice.h."""
    salt = scramble(seed + 1)
    ticks = np.floor(points.astype(float) * (1024 / (2 * radius))).astype(np.int64)
    ticks += [salt >> 16 * axis & 2047 for axis in range(3)]

    def turn(row):
        x, y, z = ticks[row].tolist()
        mixed = x * 0x9E3779B97F4A7C15 + y * 0xC2B2AE3D27D4EB4F + z * 0x165667B19E3779F9 & WORD
        return (z >> 10 & 1, y >> 10 & 1, x >> 10 & 1), scramble(mixed ^ salt) >> 32, row

    keep = np.zeros(len(points), bool)
    for row in sorted(range(len(points)), key=turn):
        keep[row] = (distances(points[[row]], points[keep]) >= radius).all()
    return keep


def sample(points, radius, device, **options):
    return ext.poisson_disk(torch.from_numpy(points).to(device), radius, **options).cpu().numpy()


def assert_maximal(points, keep, radius):
    between = distances(points[keep], points[keep]) + np.diag(np.full(keep.sum(), np.inf))
    assert between.min() >= radius * (1 - 1e-12)
    assert distances(points, points[keep]).min(axis=1).max() <= radius * (1 + 1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_batch_picks_what_the_sequential_rule_picks(device, dtype, rng):
    clouds = [sphere(400), np.empty((0, 3)), rng.random((150, 3)), np.ones((70, 3)), sphere(1)]
    clouds, radii = [cloud.astype(dtype) for cloud in clouds], [0.25, 1, 0.4, 0.1, 1]
    starts = np.cumsum([0, *map(len, clouds)])
    keep = sample(np.concatenate(clouds), radii, device, starts=starts, seed=5)
    expected = [sequential_twin(cloud, r, 5) for cloud, r in zip(clouds, radii, strict=True)]
    np.testing.assert_array_equal(keep, np.concatenate(expected))
    assert_maximal(clouds[0], keep[:400], 0.25)


def test_far_outliers_and_map_coordinates_change_no_distance(device):
    points = sphere(300) + np.array([6e5, 5e6, 100])
    points[:4] = [(1e12, 0, 0), (0, -1e30, 0), (1e300, 1e300, 1e300), points[9] + 2**13 * 0.6]
    with np.errstate(over="ignore"):
        assert_maximal(points, sample(points, 0.3, device), 0.3)


def test_the_same_points_as_the_cpu_on_a_grid_full_of_ties(device, monkeypatch):
    grid = np.mgrid[:12, :12, :3].reshape(3, -1).T * 0.1
    keep = sample(np.concatenate([grid, grid]), 0.2, device, seed=3)
    monkeypatch.setattr(place, "host_back_end", _cpu)
    np.testing.assert_array_equal(keep, ext.poisson_disk(np.concatenate([grid, grid]), 0.2, seed=3))


def test_threads_and_row_order_change_nothing_but_the_seed_does(rng):
    points, order = sphere(150_000), rng.permutation(150_000)
    results = []
    for threads in (1, 2, 5):
        ext.set_threads(threads)
        results.append((ext.poisson_disk(points, 0.02), ext.poisson_count(points, 9000)[0]))
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])
    # Points within a 500th of the radius of each other draw alike, and their rows then decide.
    assert (ext.poisson_disk(points[order], 0.02) != results[0][0][order]).sum() <= 4
    assert (ext.poisson_disk(points, 0.02, seed=1) & results[0][0]).sum() < results[0][0].sum() / 2


SHAPES = {
    "sphere": sphere(900),
    "volume": np.random.default_rng(0).random((900, 3)),
    "line": np.linspace(0, 1, 900)[:, None] * [1, 2, 3],
    "grid": np.mgrid[:30, :30, :1].reshape(3, -1).T.astype(float),
    "outlier": np.concatenate([sphere(899), [(1e6, 0, 0)]]),
    "copies": np.repeat(sphere(9), 100, axis=0),
    "one place": np.ones((900, 3)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [1, 2, 50, 600, 900])
def test_an_exact_count_is_a_maximal_sample_at_the_radius_it_reports(shape, count):
    keep, radius = ext.poisson_count(SHAPES[shape], count)
    assert keep.sum() == count
    assert_maximal(SHAPES[shape], keep, radius)


def test_each_cloud_of_a_batch_gets_its_own_count():
    clouds, counts = [sphere(300), 5 * sphere(80, 1)], [40, 7]
    keep, radii = ext.poisson_counts(np.concatenate(clouds), counts, starts=[0, 300, 380])
    for cloud, own, count, radius in zip(clouds, np.split(keep, [300]), counts, radii, strict=True):
        assert own.sum() == count
        assert_maximal(cloud, own, radius)


def test_farthest_points_match_the_quadratic_rule():
    points = sphere(700).astype(np.float32)
    gaps, expected = np.full(700, np.inf), [3]
    for _ in range(99):
        gaps = np.minimum(gaps, distances(points, points[expected[-1:]])[:, 0])
        expected.append(gaps.argmax())
    np.testing.assert_array_equal(ext.farthest_points(points, 100, first=3), expected)
    assert len(set(ext.farthest_points(SHAPES["copies"], 900))) == 900


@pytest.mark.parametrize("radius", [0, -1, np.nan, np.inf])
def test_an_impossible_radius_is_refused(radius):
    with pytest.raises(ValueError, match="radius"):
        ext.poisson_disk(sphere(5), radius)


@pytest.mark.parametrize("stretch", [(1, 1, 1), (3, 3, 0), (0, 0.1, 30)])
def test_the_sampler_gives_each_point_its_nearest_kept_one(stretch, rng):
    points = rng.random((3000, 3)) * stretch
    points = np.concatenate([points, points[:50], [(1e7, 0, 0)] * 2]).astype(np.float32)
    nearest = ext.poisson_nearest(points, 0.1, seed=3)
    kept = ext.poisson_disk(points, 0.1, seed=3)
    np.testing.assert_array_equal(nearest == np.arange(len(points)), kept)
    found = np.linalg.norm(points.astype(float) - points[nearest], axis=1)
    assert kept[nearest].all()
    np.testing.assert_allclose(found, distances(points, points[kept]).min(axis=1), rtol=1e-9)
