"""The features that a scene's points carry into a network, in training and prediction alike."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.cloud import Column
from mccli.ext.scenes import (
    CLEARANCE_VALUES,
    SHAPE_VALUES,
    STEP_REACH,
    STEP_VALUES,
    TERRAIN_REACH,
    TERRAIN_VALUES,
)
from mccli.ext.surface import Floats
from mccli.geometry import Points
from mccli.model.scene import Scene
from mccli.preprocess.items import Item

# In metres. The widest column has both floor and ceiling even between the rings of a sweep.
COLUMN_WIDTHS, RUN_GAP = (0.12, 0.35, 1.0, 3.0), 0.17
SHAPE_CELLS = (0.8, 2.4)  # times the finest cell of the terrain
DESCRIBED = 8192  # rows at a time, whose features stay in the cache
_BUILT = {"terrain": "terrain", "clearance": "clearance", "shape": "shapes", "steps": "steps"}


@dataclass(frozen=True)
class Site:
    """Points from `on_floor`, with whatever else the scanner recorded."""

    scene: Scene
    points: Floats
    colors: Points | None = None
    returns: NDArray[np.uint8] | None = None  # [points, 2]: the return's number, and of how many
    apart: NDArray[np.bool_] | None = None  # the points far outside a building, if it has any
    distant: Floats | None = None  # more points around it, which only the steps are measured on

    @cached_property
    def terrain(self) -> ext.Terrain:
        return ext.Terrain(self.points, self.scene.terrain_cell, self.scene.terrain_scales)

    @cached_property
    def clearance(self) -> ext.Clearance:
        return ext.Clearance(self.points, COLUMN_WIDTHS, RUN_GAP)

    @cached_property
    def shapes(self) -> list[ext.LocalShape]:
        return [ext.LocalShape(self.points, n * self.scene.terrain_cell) for n in SHAPE_CELLS]

    @cached_property
    def steps(self) -> ext.Steps:
        return ext.Steps(
            self.points if self.distant is None else np.concatenate([self.points, self.distant])
        )

    @property
    def inliers(self) -> "Site":
        return self if self.apart is None else self.part(np.flatnonzero(~self.apart))

    def part(self, rows: Column, turn: Points | None = None) -> "Site":
        points = (
            self.points[rows] if turn is None else self.points[rows] @ turn.astype(np.float32).T
        )
        colors = None if self.colors is None else self.colors[rows]
        returns = None if self.returns is None else self.returns[rows]
        return Site(self.scene, points, colors, returns)

    def preparations(self) -> list[Callable[[], object]]:
        """Jobs that build what the features are measured against. `item` does any that are left."""
        names = [_BUILT[name] for name in self.scene.features if name in _BUILT]
        return [partial(getattr, self, name) for name in names]

    def item(self, rows: Column) -> Item:
        """Some rows, described against the whole site."""
        features = np.zeros((len(rows), feature_count(self.scene)), np.float32)
        blocks = [slice(start, start + DESCRIBED) for start in range(0, len(rows), DESCRIBED)]
        for prepare in self.preparations():
            prepare()
        ext.side_by_side([partial(self._describe, rows[at], features[at]) for at in blocks])
        return Item(self.points.take(rows, axis=0), features)

    def _describe(self, rows: Column, out: Floats) -> None:
        out[:, 0], start = 1, 1
        for name in self.scene.features:
            fill, width = _FEATURES[name]
            end = start + width(self.scene)
            fill(self, rows, out[:, start:end])
            start = end


def _floor(site: Site, rows: Column, out: Floats) -> None:
    height = np.clip(site.points[rows, 2], -0.5, 4)
    out[:, 0] = height - 1
    out[:, 1] = 2 * np.exp(-3 * np.abs(height))


def _color(site: Site, rows: Column, out: Floats) -> None:
    if site.colors is not None:
        colors = site.colors[rows]
        brightness = colors @ np.full(3, 1 / 3, np.float32)
        out[:, 0] = 1
        out[:, 1] = 4 * brightness - 2
        out[:, 2:] = 8 * (colors - brightness[:, None])


def _terrain(site: Site, rows: Column, out: Floats) -> None:
    out[:] = site.terrain.describe(site.points.take(rows, axis=0))


def _clearance(site: Site, rows: Column, out: Floats) -> None:
    out[:] = site.clearance.describe(rows)


def _shape(site: Site, rows: Column, out: Floats) -> None:
    points = site.points.take(rows, axis=0)
    for shape, columns in zip(site.shapes, np.hsplit(out, len(SHAPE_CELLS)), strict=True):
        columns[:] = shape.describe(points)


def _steps(site: Site, rows: Column, out: Floats) -> None:
    out[:] = site.steps.describe(site.points.take(rows, axis=0))


def _returns(site: Site, rows: Column, out: Floats) -> None:
    if site.returns is not None:
        number, count = site.returns.take(rows, axis=0).T
        out[:, 0] = 1
        out[:, 1] = 2 * (number < count)
        out[:, 2] = 2 * (number > 1)


# What fills each one's columns, and how many those are.
_FEATURES: dict[str, tuple[Callable[[Site, Column, Floats], None], Callable[[Scene], int]]] = {
    "floor": (_floor, lambda scene: 2),
    "color": (_color, lambda scene: 5),
    "terrain": (_terrain, lambda scene: TERRAIN_VALUES * scene.terrain_scales),
    "clearance": (_clearance, lambda scene: CLEARANCE_VALUES * len(COLUMN_WIDTHS)),
    "returns": (_returns, lambda scene: 3),
    "shape": (_shape, lambda scene: SHAPE_VALUES * len(SHAPE_CELLS)),
    "steps": (_steps, lambda scene: STEP_VALUES),
}


def feature_count(scene: Scene) -> int:
    return 1 + sum(_FEATURES[name][1](scene) for name in scene.features)


def feature_reach(scene: Scene) -> float:
    """How far away, in metres, other points can change a point's features."""
    coarsest = scene.terrain_cell * 2 ** (scene.terrain_scales - 1)
    reaches = {
        "terrain": TERRAIN_REACH * coarsest,
        "clearance": max(COLUMN_WIDTHS),
        "shape": 3 * max(SHAPE_CELLS) * scene.terrain_cell,
        "steps": STEP_REACH,
    }
    return max((reaches.get(name, 0) for name in scene.features), default=0)
