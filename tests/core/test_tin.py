from itertools import combinations

import numpy as np
import pytest

from mccli import ext

NO_SLIVERS = 1e9  # a spacing at which every triangle counts


def slow_heights(places, heights, queries):
    """Of all triangles around a place, Delaunay's is lowest on the paraboloid x² + y²."""
    triples = np.array(list(combinations(range(len(places)), 3)))
    corners = np.concatenate([places[triples], np.ones((len(triples), 3, 1))], axis=2)
    weights = np.column_stack([queries, np.ones(len(queries))]) @ np.linalg.inv(corners)
    lifted = np.einsum("tqc,tc->tq", weights, (places**2).sum(axis=1)[triples])
    lifted[(weights < 0).any(axis=2)] = np.inf
    best = lifted.argmin(axis=0)
    values = (weights[best, np.arange(len(queries))] * heights[triples[best]]).sum(axis=1)
    return np.where(np.isfinite(lifted.min(axis=0)), values, np.nan)


def test_heights_are_those_of_the_delaunay_triangles(rng):
    places, heights = rng.integers(-9999, 9999, (30, 2)), rng.normal(size=30)
    queries = rng.integers(-9999, 9999, (200, 2))
    found, gaps = ext.Tin(places, heights).sample(queries, NO_SLIVERS, 0)
    expected = slow_heights(places, heights, queries)
    nearest = np.linalg.norm(queries[:, None] - places, axis=2).argmin(axis=1)
    np.testing.assert_array_equal(np.isinf(gaps), np.isnan(expected))
    np.testing.assert_allclose(
        found, np.where(np.isnan(expected), heights[nearest], expected), atol=1e-5
    )


def test_a_lattice_is_triangulated_alike_wherever_it_is_cut(rng):
    places, heights = 10 * np.indices((40, 40)).reshape(2, -1).T, rng.normal(size=1600)
    queries, part = rng.integers(120, 280, (500, 2)), (places > 90).all(axis=1)
    whole = ext.Tin(places, heights).sample(queries, 10, 0)[0]
    cut = ext.Tin(places[part] - 777, heights[part]).sample(queries - 777, 10, 0)[0]
    np.testing.assert_allclose(whole, cut, atol=1e-6)


def test_a_sliver_along_the_hull_does_not_bridge_a_valley():
    places = 100 * np.indices((101, 5)).reshape(2, -1).T
    places[[0, -5], 1] = -50
    tin = ext.Tin(places, np.abs(places[:, 0] - 5000) / 100)
    assert tin.sample([[5000, -30]], 100, 1)[0] == pytest.approx(0, abs=0.3)


def test_gaps_are_the_widest_empty_circles():
    square = [[0, 0], [10, 0], [0, 10], [10, 10], [5, 5]]
    assert ext.Tin(square, np.zeros(5)).gaps().tolist() == [np.inf] * 4 + [10]


@pytest.mark.parametrize("places", [[[3, 3]], [[3, 3]] * 5, [[n, n] for n in range(50)]])
def test_points_that_span_no_area_still_give_heights(places):
    assert ext.Tin(places, np.full(len(places), 7)).sample([[3, 3], [9, 0]], 1, 1)[0].tolist() == [
        7,
        7,
    ]


def test_a_place_out_of_range_is_refused():
    with pytest.raises(ValueError, match="too far"):
        ext.Tin([[2**26, 0]], [0])
