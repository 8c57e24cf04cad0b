"""The building generator, and the clearance features that `rooms` sees."""

import numpy as np
import pytest

from mccli import ext
from mccli.datasets.dataset import Example
from mccli.synthetic.indoors.building import Building
from mccli.synthetic.indoors.scans import SCANNERS, building_scan
from mccli.synthetic.shapes import shape_cloud
from mccli.transforms.scanner import as_sweep

from helpers import label_names

LABELS = [
    "floor",
    "wall",
    "ceiling",
    "door",
    "window",
    "table",
    "chair",
    "sofa",
    "bed",
    "storage",
    "picture",
    "other",
]


def clearance_slowly(points, row, width, gap):
    cells = np.floor(points[:, :2] / np.float32(width))
    heights, z = np.sort(points[(cells == cells[row]).all(axis=1), 2]), points[row, 2]
    runs = np.split(heights, np.flatnonzero(np.diff(heights) > gap) + 1)
    own = next(number for number, run in enumerate(runs) if run[-1] >= z)
    above = runs[own + 1][0] - runs[own][-1] if own + 1 < len(runs) else 0
    below = runs[own][0] - runs[own - 1][-1] if own else 0
    lengths = np.log2(1 + 2 * np.minimum([above, below, runs[own][-1] - z, z - runs[own][0]], 10))
    return [*lengths[:2] / 2, own == len(runs) - 1, own == 0, *lengths[2:] / 2]


def test_clearance_agrees_with_its_plain_twin(rng):
    points = rng.uniform((-1, -1, 0), (1, 1, 25), (1500, 3)).astype("f4")
    rows, widths = rng.integers(len(points), size=60), (0.2, 0.7)
    found = ext.Clearance(points, widths, 0.17).describe(rows)
    expected = [np.ravel([clearance_slowly(points, r, w, 0.17) for w in widths]) for r in rows]
    np.testing.assert_allclose(found, expected, atol=0.045)  # its logarithm is in straight pieces


def test_clearance_refuses_a_row_that_it_lacks():
    with pytest.raises(ValueError, match="out of range"):
        ext.Clearance(np.zeros((3, 3), "f4"), [1], 0.1).describe([3])


@pytest.mark.parametrize("scanner", SCANNERS)
def test_each_scanner_sees_floors_under_ceilings_and_repeats_itself(scanner):
    scan, again = (building_scan(np.random.default_rng(3), scanner=scanner) for _ in range(2))
    np.testing.assert_array_equal(scan.xyz, again.xyz)
    names = label_names(scan)
    assert {"floor", "wall"} <= set(names) <= set(LABELS)
    if "ceiling" in names:
        assert scan["z"][names == "ceiling"].max() > scan["z"][names == "floor"].min() + 2


def test_storeys_differ_and_do_not_overlap():
    buildings = [Building([], np.random.default_rng(seed)) for seed in range(12)]
    pairs = [pair for b in buildings for pair in zip(b.storeys, b.storeys[1:], strict=False)]
    assert any(lower.area != upper.area for lower, upper in pairs)
    assert all(upper.level >= lower.level + lower.height + 0.15 for lower, upper in pairs)


def test_real_furniture_is_scanned_with_its_own_label():
    sofa = shape_cloud("chair", 3000).with_metadata(label_names=dict.fromkeys(range(9), "sofa"))
    sofa.xyz[:, 2] -= sofa["z"].min()
    scans = (building_scan(np.random.default_rng(n), {"any": [sofa]}, "walk") for n in range(6))
    assert any("sofa" in label_names(scan) for scan in scans)


def test_a_sweep_of_a_room_has_only_rings_and_sees_nothing_behind_a_wall(rng):
    turns, heights = rng.uniform(0, 2 * np.pi, 120_000), rng.uniform(0, 3, 120_000)
    is_hidden = np.arange(len(turns)) % 20 == 0
    radii = np.where(is_hidden, 5, 4)
    points = np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])
    room = Example("", "", points.astype(np.float32), is_hidden.astype(np.int32), points * 0)
    sweep = as_sweep(room, np.random.default_rng(1))
    assert sweep.colors is None and 600 < len(sweep.points) < 0.5 * len(points)
    assert sweep.labels.mean() < 0.01
    upright = sweep.points[(sweep.points[:, 0] > 0) & (np.abs(sweep.points[:, 1]) < 0.05), 2]
    assert len(upright) > 2 * len(np.unique(upright.round(2)))
