"""Chooses the network that suits a cloud, with a small classifier trained on the data of them all."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mccli import ext
from mccli.geometry import Points, core_of
from mccli.model.file import Model
from mccli.tasks.items import Item, run

NOTHING = "none"  # the category of lines, planes and random points
POOL = 4  # times the points that the network sees; their neighbours come from these
VOTES = 3
_SIZES = np.arange(-1.5, 5, 0.4)  # powers of ten
FEATURES = 11 + len(_SIZES)


@dataclass(frozen=True)
class Declared:
    """What the file or the user says of a cloud."""

    metres: float | None = None  # in its unit
    has_returns: bool = False


def choice_item(xyz: Points, declared: Declared, count: int, rng: Generator) -> Item:
    """Random points in a frame of unit size, each with its surface's lie and the cloud's size."""
    pool = xyz[rng.choice(len(xyz), min(len(xyz), POOL * count), replace=False)]
    middle, radius = core_of(pool)
    with np.errstate(over="ignore"):
        local = np.clip((pool - middle) / (2 * radius), -1e3, 1e3).astype(np.float32)
    points = local[:count]
    rows, distances = ext.KdTree(local).nearest(points, 10)
    normals = ext.fit_planes(local, rows)
    reach = distances[:, -1] + 1e-6
    misses = np.einsum("ikj,ij->ik", local[rows] - points[:, None], normals).std(axis=1)
    size = np.clip(np.log10(radius * (declared.metres or 1) + 1e-30), _SIZES[0], _SIZES[-1])

    features = np.empty((len(points), FEATURES), np.float32)
    features[:, 0] = 1
    features[:, 1:4] = np.arcsinh(4 * points)
    features[:, 4:7] = 2 * np.abs(normals) - 1
    features[:, 7] = np.log(misses / reach + 0.005) + 3
    features[:, 8] = np.log(reach / np.median(reach)).clip(-4, 4)
    features[:, 9:11] = declared.metres is not None, declared.has_returns
    features[:, 11:] = 2 * np.exp(-np.square((size - _SIZES) / 0.4))
    return Item(points, features)


def choice_logits(model: Model, xyz: Points, declared: Declared, seed: int) -> Points:
    rng = np.random.default_rng(seed)
    items = [choice_item(xyz, declared, model.description.points, rng) for _ in range(VOTES)]
    logits = run(model, items, seed).clouds
    assert logits is not None
    return logits.mean(dim=0).cpu().numpy()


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

    @property
    def is_nothing(self) -> bool:
        return self.chances.get(NOTHING, 0) > 0.7
