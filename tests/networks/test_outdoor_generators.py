"""The generated outdoor sites and street rigs, and the tiles that training cuts from them."""

import numpy as np
import pytest

from mccli import ext
from mccli.datasets.dataset import Example
from mccli.preprocess.scene_frame import heights_above
from mccli.synthetic import rigs
from mccli.synthetic.generators import GENERATORS
from mccli.synthetic.outdoors import sites
from mccli.synthetic.outdoors.land import Land
from mccli.synthetic.outdoors.power_lines import power_line
from mccli.transforms import tiling

from helpers import label_names


@pytest.mark.parametrize(
    "name", ["estate", "village", "quarry", "forest", "corridor", "street-rig"]
)
def test_a_generator_is_repeatable_and_has_the_labels_that_it_needs(name):
    generator = GENERATORS[name]
    one, other = (generator.scan(np.random.default_rng(1), {}) for _ in range(2))
    np.testing.assert_array_equal(one.xyz, other.xyz)
    assert np.isfinite(one.xyz).all() and set(generator.needs) <= set(label_names(one))


def test_a_hall_is_as_wide_as_asked_and_stands_above_its_ground():
    scan = sites.estate(np.random.default_rng(0), {}, 300, 0.05)
    names, points = label_names(scan), scan.xyz.astype("f4")
    middle = np.hypot(*points[:, :2].T) < 45
    assert np.mean(names[middle] == "building") > 0.99
    assert np.median(heights_above(points[names == "ground"], points[middle])) > 3


def test_benches_have_faces_and_floors(rng):
    land = Land(120, 120)
    land.add_benches(rng)
    assert np.mean(land.gradients() > 1) > 0.02 and np.mean(land.gradients() < 0.3) > 0.2


def test_wires_hang_from_their_supports_clear_of_the_ground(rng):
    pieces = list(power_line(Land(80, 8), (), 0.1, rng))
    wires, towers = (
        np.concatenate([p for n, p in pieces if n == name]).astype("f4")
        for name in ("wire", "tower")
    )
    assert wires[:, 2].min() > 2 and towers[:, 2].min() < 0.5
    assert ext.KdTree(towers).nearest(wires)[1].min() < 0.3


def test_a_rigs_rays_are_unit_vectors_from_mounts_of_many_heights(rng):
    sweeps = [rigs.sweep(rng) for _ in range(30)]
    for _, directions in sweeps:
        np.testing.assert_allclose(np.linalg.norm(directions, axis=1), 1)
    heights = [origin[2] for origin, _ in sweeps]
    assert 0.3 < min(heights) < 0.7 and max(heights) > 1.8


@pytest.fixture
def roof(rng):
    points = rng.uniform((-100, -100, 0), (100, 100, 0.1), (40_000, 3)).astype("f4")
    heights = np.float32(8) * (np.abs(points[:, :2]).max(axis=1) < 40)
    points[:, 2] += heights
    return Example("", "", points, (heights > 0).astype("i4"), heights=heights)


def test_a_skyline_keeps_each_cells_lowest_and_highest(roof):
    def extremes(points):
        cells = np.floor(points[:, :2] / tiling.SKYLINE_CELL) @ [1, 1000]
        numbers = np.unique(cells, return_inverse=True)[1]
        lows, tops = np.full((2, numbers.max() + 1), [[np.inf], [-np.inf]])
        np.minimum.at(lows, numbers, points[:, 2])
        np.maximum.at(tops, numbers, points[:, 2])
        return lows, tops

    kept = tiling.skyline(roof).points
    (lows, tops), (kept_lows, kept_tops) = extremes(roof.points), extremes(kept)
    np.testing.assert_array_equal(kept_lows, lows)
    np.testing.assert_allclose(kept_tops, tops, atol=0.1)
    assert len(kept) < len(roof.points) / 7


def test_a_tile_of_a_roof_keeps_some_ground(roof, rng):
    tiles = [tiling.in_tile(roof, np.zeros(3, "f4"), 200, rng) for _ in range(20)]
    assert 0 < min(np.mean(tile.labels == 0) for tile in tiles) < 0.2


def test_a_noisy_surveys_skyline_has_pits_in_proportion(roof, rng):
    skyline = tiling.skyline(roof).points
    pits = tiling.with_pits(skyline, 0.1, rng)[len(skyline) :]
    assert len(pits) == pytest.approx(0.1 / 3 * 200**2, rel=0.15) and np.median(pits[:, 2]) < -3
    assert len(tiling.with_pits(skyline, 0, rng)) == len(skyline)
