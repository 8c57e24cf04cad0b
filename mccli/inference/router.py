"""Chooses the network that suits a cloud, with a small classifier trained on all their data."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import Points, core_of
from mccli.model.file import Model
from mccli.preprocess.axes import square_axes
from mccli.preprocess.inliers import without_outliers
from mccli.preprocess.items import Item, run
from mccli.preprocess.viewpoint import looks_like_depth_frame

NOTHING = "none"  # the category of lines, planes and random points
POOL = 4  # times the points that the network sees; their neighbours come from these
VOTES = 4
MOST_POINTS = 200_000  # the network is not told of more than half as many
FAIR_CHANCE = 0.2
UNLIKELY = 0.01  # a network that is rated lower is ruled out, unless it fits far better
# The network sees a cloud in its own axes, and so cannot know that a camera stood at the origin.
DEPTH_FRAME_LOGITS = {"rooms": 4.0}
POINT_FEATURES = 9  # the others are the whole cloud's, and the same in each row
_OCTAVES = np.array([0.5, 1, 2, 4, 8])  # of the waves in which a size is given
FEATURES = POINT_FEATURES + 3 * (2 * len(_OCTAVES) + 7) + 13


@dataclass(frozen=True)
class Declared:
    """What the file or the user says of a cloud."""

    metres: float | None = None  # in its unit
    has_returns: bool = False


def _along_axis(places: Floats, facing: Floats, length: float, upness: float) -> list[float]:
    """`places` run from -1 to 1 over the `length`. Floors and walls show as flat ends."""
    size = np.clip(np.log10(length + 1e-30), -3, 6)
    ends = [np.mean((facing > 0.9) & (side * places > 0.85)) for side in (-1, 1)]
    shares = np.sqrt([*ends, np.mean(facing > 0.9), np.mean(facing < 0.2)])
    waves = [*np.sin(size * _OCTAVES), *np.cos(size * _OCTAVES)]
    return [*waves, *(4 * shares - 1), size / 2, 2 * upness - 1, 3 * float(places.mean())]


def router_item(
    xyz: Points, declared: Declared, count: int, rng: Generator, total: int = 0
) -> Item:
    """Random points of a cloud of `total`, in a frame of its own axes and of unit size."""
    pool = xyz[rng.choice(len(xyz), min(len(xyz), POOL * count), replace=False)]
    middle, radius = core_of(pool)
    with np.errstate(over="ignore"):
        local = np.clip((pool - middle) / radius, -1e3, 1e3).astype(np.float32)
    rows, distances = ext.KdTree(local).nearest(local[:count], 10)
    normals, reach = ext.fit_planes(local, rows), distances[:, -1] + 1e-6
    misses = np.einsum("ikj,ij->ik", local[rows] - local[:count, None], normals).std(axis=1)

    axes = square_axes(normals)
    points = local[:count] @ axes.T
    low, high = np.quantile(points, [0.015, 0.985], axis=0)
    sides = np.maximum(high - low, 1e-5)
    order = np.argsort(-sides)
    points, sides, axes = (points - (low + high) / 2)[:, order], sides[order], axes[order]
    points *= np.where(points.mean(axis=0) > 0, -1, 1)
    facing, places = np.abs(normals @ axes.T), np.clip(2 * points / sides, -2, 2)
    roughness = np.log(misses / reach + 0.005) + 3
    spacing = np.log(reach / np.median(reach)).clip(-4, 4)

    metres = radius * (declared.metres or 1)
    whole = [
        value
        for axis in range(3)
        for value in _along_axis(
            places[:, axis], facing[:, axis], sides[axis] * metres, abs(axes[axis, 2])
        )
    ]
    whole += [
        *np.log(sides[1:] / sides[0]).clip(-7) / 2,
        4 * np.mean(np.abs(places).max(axis=1) < 0.8),
    ]
    whole += [*np.quantile(roughness, [0.1, 0.5, 0.9]), *np.quantile(spacing, [0.05, 0.95])]
    whole += [
        np.log(np.median(reach) / sides[0] * len(pool) ** 0.5).clip(-5, 5),
        3 * facing.max(axis=1).mean() - 2,
    ]
    whole += [
        min(np.log10(total or len(xyz)), 5) - 4,
        declared.metres is not None,
        declared.has_returns,
    ]
    features = np.empty((len(points), FEATURES), np.float32)
    features[:, :POINT_FEATURES] = np.column_stack(
        [np.ones(len(points)), 1.5 * places, 2 * facing - 1, roughness, spacing]
    )
    features[:, POINT_FEATURES:] = whole
    return Item((points / np.hypot.reduce(sides)).astype(np.float32), features)


def router_logits(model: Model, xyz: Points, declared: Declared, seed: int) -> Points:
    rng, count = np.random.default_rng(seed), model.description.points
    inliers = without_outliers(
        xyz if len(xyz) <= MOST_POINTS else rng.choice(xyz, MOST_POINTS, False)
    )
    items = [router_item(inliers, declared, count, rng) for _ in range(VOTES)]
    logits = run(model, items, seed).clouds
    assert logits is not None
    mean = logits.mean(axis=0)
    if looks_like_depth_frame(xyz):
        mean += [DEPTH_FRAME_LOGITS.get(name, 0) for name in model.description.categories]
    return mean


@dataclass(frozen=True)
class Choice:
    chances: dict[str, float]  # of each network by name, and of NOTHING

    @classmethod
    def of(cls, model: Model, logits: Points) -> "Choice":
        odds = np.exp((logits - logits.max()) / model.description.temperature)
        return cls(
            dict(zip(model.description.categories, (odds / odds.sum()).tolist(), strict=True))
        )

    @property
    def network(self) -> str:
        return max((name for name in self.chances if name != NOTHING), key=self.chances.__getitem__)

    def is_likely(self, name: str) -> bool:
        return self.chances[name] > UNLIKELY * self.chances[self.network]

    @property
    def runner_up(self) -> str | None:
        """The next likeliest network, if it has a fair chance."""
        others = {
            n: chance for n, chance in self.chances.items() if n not in (NOTHING, self.network)
        }
        best = max(others, key=others.__getitem__)
        return best if others[best] > FAIR_CHANCE else None

    @property
    def is_nothing(self) -> bool:
        return self.chances.get(NOTHING, 0) > 0.7
