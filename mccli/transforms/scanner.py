"""Changes that stand for other scanners: sparser, noisier, or with false points."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mccli.datasets.dataset import Example
from mccli.geometry import Points
from mccli.synthetic.draws import log_uniform as log_uniform

DENSITY_CELL = 5.0  # metres
RING_REACH, HIDDEN_BEHIND = 0.018, 0.2  # metres: off a ring, and behind the nearest point of a ray
FEWEST_SWEPT = 600


def density(points: Points) -> float:
    """Points a square metre, over the cells that have any."""
    cells = np.floor(points[:, :2] / DENSITY_CELL).astype(np.int64) @ [1, 2**31]
    return len(points) / (len(np.unique(cells)) * DENSITY_CELL**2)


def in_fewer_rings(example: Example, rng: Generator) -> NDArray[np.bool_]:
    """Mask bands of elevation, as a sensor with fewer beams would see."""
    x, y, z = (example.points - np.array(example.origin, np.float32)).T
    period = log_uniform(0.7, 2.5, rng)
    bands = np.degrees(np.arctan2(z - 0.15, np.hypot(x, y))) / period + rng.random()
    return np.asarray(bands % 1 < max(0.4 / period, 0.25))


def as_sweep(example: Example, rng: Generator) -> Example:
    """What a spinning sensor in a densely scanned room would see of it: rings, and no colour."""
    points = example.points
    station = points[rng.integers(len(points), size=3)].mean(axis=0)
    station[2] = np.quantile(points[::16, 2], 0.01) + rng.uniform(0.2, 1.8)
    x, y, z = (points - station).T
    across = np.hypot(x, y)
    reach = np.radians(rng.choice([15, 15, 22, 45]))
    step = 2 * reach / rng.choice([15, 31])
    rings = np.round((np.arctan2(z, across) + reach) / step).clip(0, round(2 * reach / step))
    misses = z - across * np.tan(rings * step - reach)
    rows = np.flatnonzero((np.abs(misses) < RING_REACH) & (across > 0.4))
    headings = (np.degrees(np.arctan2(y[rows], x[rows])) % 360).astype(int)
    rays = rings[rows].astype(int) * 361 + headings
    nearest = np.full(rays.max(initial=0) + 1, np.inf)
    np.minimum.at(nearest, rays, across[rows])
    rows = rows[across[rows] < nearest[rays] + HIDDEN_BEHIND]
    if len(rows) < FEWEST_SWEPT:
        return example
    swept = replace(example.rows(rows), colors=None)
    swept.points[:, 2] -= misses[rows]
    return swept


def without_returns(example: Example, rng: Generator) -> Example:
    """Surveys that do not number their returns often kept only the last, or only the first."""
    if example.returns is not None and (kind := rng.random()) < 0.45:
        number, count = example.returns.T
        rows = np.flatnonzero(number >= count if kind < 0.35 else number <= 1)
        example = example.rows(rows) if len(rows) > len(number) / 5 else example
    return replace(example, returns=None)


def with_strays(example: Example, share: float, label: int, rng: Generator) -> Example:
    """With false points below the ground and above the rest, half of them in clumps."""
    count = max(2, round(share * len(example.points)))
    sizes = np.concatenate(
        [rng.integers(3, 30, count // 32 + rng.integers(2)), np.ones(count // 2, int)]
    )
    anchors = rng.integers(len(example.points), size=len(sizes))
    heights = np.zeros(len(sizes)) if example.heights is None else example.heights[anchors]
    depths = np.exp(rng.uniform(np.log(1.5), np.log(40), len(sizes)))
    lifts = np.where(rng.random(len(sizes)) < 0.55, -depths - heights, 6 + 1.5 * depths)
    spreads = np.exp(rng.uniform(np.log(0.1), np.log(1.5), (len(sizes), 1))) * (1, 1, 0.4)
    strays = example.rows(np.repeat(anchors, sizes))
    offsets = rng.normal(size=strays.points.shape) * np.repeat(spreads, sizes, axis=0)
    offsets[:, 2] += np.repeat(lifts, sizes)
    points = (strays.points + offsets).astype(np.float32)
    labels = np.full(len(points), label, np.int32)
    return example.joined(replace(strays, points=points, labels=labels))
