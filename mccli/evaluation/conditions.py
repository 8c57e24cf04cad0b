"""How each test cloud is sampled, disturbed and posed before the model sees it."""

import zlib
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

from mccli.cloud import Column
from mccli.datasets.dataset import Example
from mccli.geometry import Points, diagonal, random_rotation, to_z_up
from mccli.model.file import Description
from mccli.preprocess.items import UNLABELLED
from mccli.transforms import augment, surroundings

Scores: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Posing:
    """What a task's clouds are like."""

    mesh_points: int = 0  # by default as many as the network was trained on
    any_scale: bool = True
    any_rotation: bool = False
    is_object: bool = False  # whether it can be given a support and strays


OBJECTS = Posing(is_object=True)


@dataclass(frozen=True)
class Conditions:
    protocol: str = "uniform"
    sampling: str = "random"
    pose: str = "stored"
    up: str | None = None  # of the data; by default that of the model's training data
    points: int | None = None  # the most of each cloud; a mesh gives this many
    noise: float = 0.0  # a standard deviation, as a fraction of the diagonal
    color: bool = True
    orient: bool = True  # whether to orient normals, which needs a normal at every point
    seed: int = 0
    scale: float | None = None  # multiplies the coordinates; by default any pose draws an object's
    strays: float = 0.0  # false points to add, as a share
    # For objects.
    support: str | None = None  # "floor", or "corner" for a wall too
    by_prefix: bool = False  # whether to score apart the files whose names begin with each word
    # For scenes.
    returns: bool = True
    density: float = 0.0  # points a square metre to thin to
    half_rings: bool = False
    crop: float = 0.0  # the share of the points to keep, around one of them
    storeys: int = 1  # how many scenes to stack
    stacking: str = "above"  # or "mezzanine" or "stairs"
    mirrored: float = 0.0  # the share of the points to copy under the floor
    glass: str = "floor"  # or behind a "wall", or outside a "window"
    slope: float = 0.0  # of the site, along which a floor rises and walls stay plumb
    rivals: bool = False

    def generator(self, name: str, *purpose: int) -> Generator:
        """A cloud's draws hang on its file's name, and not on the order of the files."""
        name_hash = zlib.crc32(PurePath(name).name.encode(errors="replace"))
        return np.random.default_rng([self.seed, name_hash, *purpose])

    def applied(self, example: Example, about: Description, posing: Posing = OBJECTS) -> Example:
        rng = self.generator(example.name)
        count = self.points
        if example.faces is not None:
            count = count or posing.mesh_points or about.points
            pool = (
                count
                if (self.protocol, self.sampling) == ("uniform", "random")
                else min(augment.MESH_POOL * count, 4 * count + 20_000)
            )
            example = augment.from_mesh(example, pool, rng)
        elif self.sampling == "authors" and posing.is_object:
            count = count or about.points  # only a choice among the points spaces them evenly
        example = augment.under_protocol(example, self.protocol, rng, count, self.sampling)
        if self.noise:
            deviation = self.noise * diagonal(example.points)
            example = replace(example, points=augment.noisy(example.points, deviation, rng))
        if not self.color:
            example = replace(example, colors=None)
        if posing.is_object and (self.support or self.strays):
            example = self._surrounded(example, to_z_up(self.up or about.up), rng)
        if self.pose != "stored":
            example = self._in_any_pose(example, about, posing, rng)
        return replace(example, points=example.points * self.scale) if self.scale else example

    def _surrounded(self, example: Example, turn: Points, rng: Generator) -> Example:
        points = example.points @ turn.T
        added = [surroundings.strays(points, self.strays, rng)]
        if self.support:
            added.append(surroundings.support(points, rng, self.support == "corner"))
        points = (np.concatenate(added) @ turn).astype(np.float32)
        joined = example.joined(Example("", "", points, np.full(len(points), UNLABELLED, np.int32)))
        return joined.rows(rng.permutation(len(joined.points)))

    def _in_any_pose(
        self, example: Example, about: Description, posing: Posing, rng: Generator
    ) -> Example:
        """Any heading and offset, y or z up. Objects get any scale, and solids any rotation."""
        up = "yz"[rng.integers(2)]
        turn = to_z_up(up).T @ augment.any_heading(self.up or about.up, rng)
        turn = random_rotation(rng) if posing.any_rotation or self.pose == "rotated" else turn
        scale = 10 ** rng.uniform(-2, 3) if posing.any_scale and not self.scale else 1
        offset = rng.uniform(-100, 100, 3) * diagonal(example.points)
        normals = None if example.normals is None else example.normals @ turn.T
        return replace(
            example, points=(example.points @ turn.T + offset) * scale, normals=normals, up=up
        )


@dataclass
class Evidence:
    """What a scoring run leaves for calibration."""

    logits: list[tuple[Points, Column]] = field(default_factory=list)  # with the right columns
    familiarity: list[float] = field(default_factory=list)

    def add(self, logits: Points, right: Column, familiarity: float | None) -> None:
        step = -(-len(right) // 256) or 1
        self.logits.append((logits[::step].copy(), right[::step].copy()))
        if familiarity is not None:
            self.familiarity.append(familiarity)


def percent(values: Any) -> float:
    return round(100 * float(np.mean(values)), 2)


def calibration_error(confidence: Column, correct: Column) -> float:
    """The mean gap between confidence and accuracy, over ten bins of confidence."""
    bins = np.minimum(confidence * 10, 9).astype(int)
    return percent(np.abs(np.bincount(bins, confidence - correct)).sum() / max(len(bins), 1))


def by_name(names: list[str], values: Any) -> dict[str, float]:
    """The mean of the values under each name, in percent."""
    return {
        name: percent(np.compress(np.equal(names, name), values)) for name in sorted(set(names))
    }
