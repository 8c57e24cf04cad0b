"""Turns one scene into one training item: a crop, changed as the recipe's variety says."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from mccli import ext
from mccli.cloud import Column
from mccli.datasets.dataset import Example
from mccli.ext.surface import Floats
from mccli.geometry import to_z_up
from mccli.model.scene import Scene
from mccli.preprocess.features import Site, feature_reach
from mccli.preprocess.items import UNLABELLED, Item
from mccli.preprocess.scene_frame import POINTS_A_GRAIN, crop_around, on_floor
from mccli.training.recipe import Recipe
from mccli.training.variety import Variety
from mccli.transforms import augment, relief, scanner, tiling
from mccli.transforms.augment import happens
from mccli.transforms.buildings import with_buildings
from mccli.transforms.clutter import with_clutter

FLAT = np.array([1, 1, 0], np.float32)
CONTEXT_POINTS = 4000  # from around a crop, for the coarser scales of its terrain
TERRAIN_CONTEXT_POINTS = 1200  # of a skyline, whose points are the ones that count
FEWEST_POINTS = 200  # that the scanner's changes may leave


@dataclass(frozen=True)
class Augmentation:
    recipe: Recipe
    scene: Scene
    variety: Variety
    labels: dict[str, int]  # those that the data uses
    ground: list[int]
    donor: Callable[[Generator], Example]  # of things to paste
    _skylines: dict[int, Example] = field(default_factory=dict)  # by the identity of the scene

    @cached_property
    def _sees_far(self) -> bool:
        return "steps" in self.scene.features

    @cached_property
    def _reach(self) -> float:
        return feature_reach(self.scene) / 2

    def sample(self, example: Example, density: float, rng: Generator, vary: bool = True) -> Item:
        """Unless it is to `vary`, the scene keeps its density and its place."""
        recipe, variety = self.recipe, self.variety
        upright = not recipe.any_pose or rng.random() > variety.sideways_share
        # Examples are held with z up.
        turn = augment.distortion("z", variety.stretch, 1.5, rng) if recipe.any_pose else np.eye(3)
        if not upright:
            turn = to_z_up(augment.wrong_up(rng)) @ turn
        # A wrong up axis shows in a smaller crop, and teaches nothing about labels.
        is_whole = upright and rng.random() < 1 - variety.small_share
        most = recipe.points if is_whole else recipe.points // 2

        keep = self._share_kept(density, rng) if vary else 1
        example, centre = self._vicinity(example, most, keep, upright, rng)
        points = on_floor(example.points @ turn.astype(np.float32).T)
        if centre is None:
            centre = int(rng.integers(len(points))) if len(points) > most else 0
        example = replace(example, points=points, normals=None)
        rows = crop_around(points, centre, most, self.scene.grain)
        crop, context = self._changed(example, rows, centre, upright and vary, rng)

        protocol = recipe.draw_protocol(rng)
        crop = augment.under_protocol(crop, protocol, rng, None, recipe.sampling)
        crop = augment.drop_points(crop, recipe.keep_points, rng)
        crop = replace(
            crop, points=augment.maybe_noisy(crop.points, recipe.noise, rng).astype(np.float32)
        )
        context, distant = self._split(context, crop, rng)
        whole = crop.joined(context)
        colors = augment.relit(whole.colors, rng) if recipe.any_pose else whole.colors
        item = Site(self.scene, whole.points, colors, whole.returns, distant=distant).item(
            np.arange(len(crop.points))
        )
        assert crop.labels is not None
        labelled = np.flatnonzero(crop.labels != UNLABELLED)
        queries = labelled[augment.some_rows(len(labelled), recipe.queries if upright else 0, rng)]
        return replace(item, queries=queries, targets=crop.labels[queries], upright=upright)

    def _split(
        self, context: Example, crop: Example, rng: Generator
    ) -> tuple[Example, Floats | None]:
        """The context that every feature sees, and the rest, which is too much for the terrain."""
        if not self._sees_far:
            return context, None
        radius = np.hypot(*crop.points[:, :2].T).max()
        beyond = np.hypot(*context.points[:, :2].T) - radius
        weights = 1 / np.maximum(beyond, 20) ** 2  # farther points count only in coarser cells
        is_seen = rng.random(len(beyond)) * weights.sum() < TERRAIN_CONTEXT_POINTS * weights
        is_seen |= beyond < 4 * self.scene.terrain_cell
        distant = context.points[~is_seen]
        if self.variety.distant_strays:
            strays = np.count_nonzero(crop.labels == self.labels.get("noise", -2))
            distant = tiling.with_pits(distant, strays / (np.pi * radius**2 + 1), rng)
        return context.rows(np.flatnonzero(is_seen)), distant

    def _skyline_around(self, example: Example, middle: Floats, half: float) -> Example:
        if id(example) not in self._skylines:
            self._skylines[id(example)] = tiling.skyline(example)
        skyline = self._skylines[id(example)]
        x, y = (np.abs(skyline.points[:, axis] - middle[axis]) for axis in (0, 1))
        is_around = (np.maximum(x, y) > half) & (np.hypot(x, y) < 1.5 * self._reach)
        return skyline.rows(np.flatnonzero(is_around))

    def _share_kept(self, density: float, rng: Generator) -> float:
        least = max(self.variety.thinnest, self.variety.sparsest / density)
        is_thinned = happens(self.variety.thinned_share, rng) and least < 1
        return scanner.log_uniform(least, 1, rng) if is_thinned else 1

    def _vicinity(
        self, example: Example, most: int, keep: float, upright: bool, rng: Generator
    ) -> tuple[Example, int | None]:
        """The example as another scanner saw it, less what no crop around one row of it can use."""
        points, middle = example.points, None
        if self.scene.grain and upright:
            middle = points[rng.integers(len(points))]
            sample = rng.integers(len(points), size=2 * CONTEXT_POINTS)
            distances = np.abs(points.take(sample, axis=0) - middle)[:, :2].max(axis=1)
            half = np.quantile(distances, min(1, 1.3 * POINTS_A_GRAIN * most / keep / len(points)))
            near = (np.abs(points[:, 0] - middle[0]) <= half) & (
                np.abs(points[:, 1] - middle[1]) <= half
            )
            rows = np.flatnonzero(near)
            rows = rows[rng.random(len(rows), np.float32) < keep] if keep < 1 else rows
            if self._sees_far:
                seen = example.rows(rows).joined(self._skyline_around(example, middle, float(half)))
            else:
                far = sample[(distances > half) & (distances < self._reach)]
                far = far[: round(keep * (1 - near.mean()) * len(points))]
                seen = example.rows(np.concatenate([rows, far]))
            example = seen if len(seen.points) >= FEWEST_POINTS else example
            if happens(self.variety.edges_share, rng):
                example = tiling.in_tile(example, middle, FEWEST_POINTS, rng)
        else:
            example = augment.drop_points(example, keep, rng) if keep < 1 else example
        if happens(self.variety.rings_share, rng):
            rows = np.flatnonzero(scanner.in_fewer_rings(example, rng))
            example = example.rows(rows) if len(rows) >= FEWEST_POINTS else example
        if happens(self.variety.no_returns_share, rng):
            example = scanner.without_returns(example, rng)
        if middle is None:
            return example, None
        offsets = example.points[:, :2] - middle[:2]
        return example, int(np.einsum("ij,ij->i", offsets, offsets).argmin())

    def _changed(
        self, example: Example, rows: Column, centre: int, moves: bool, rng: Generator
    ) -> tuple[Example, Example]:
        """The crop and the context around it, in another place and with a scanner's faults."""
        if self.variety == Variety() and not self._reach:
            return example.rows(rows), example.rows(rows[:0])
        shift = example.points[centre] * FLAT
        example = replace(example, points=example.points - shift)
        distances = np.hypot(example.points[:, 0], example.points[:, 1])
        radius = float(distances[rows].max())
        if not self._sees_far:
            chance = CONTEXT_POINTS / max(len(distances) - len(rows), 1)
            is_near = distances <= radius + 4 * self.scene.terrain_cell
            example = example.rows(np.flatnonzero(is_near | (rng.random(len(distances)) < chance)))
        if moves:
            example = self._elsewhere(example, radius, rng)
        if happens(self.variety.strays_share, rng):
            share = scanner.log_uniform(0.0003, 0.012, rng)
            example = scanner.with_strays(example, share, self.labels.get("noise", UNLABELLED), rng)
        inside = np.hypot(example.points[:, 0], example.points[:, 1]) <= 1.0001 * radius
        inside[0] |= not inside.any()
        if self.variety.jitter and rng.random() < 0.4:
            example = replace(
                example,
                points=augment.noisy(example.points, self.variety.jitter * rng.random() ** 2, rng),
            )
        return example.rows(np.flatnonzero(inside)), example.rows(np.flatnonzero(~inside))

    def _elsewhere(self, example: Example, radius: float, rng: Generator) -> Example:
        variety, has_ground = self.variety, example.heights is not None
        if has_ground and happens(variety.pasted_share, rng):
            example = self._with_things(example, rng)
        if has_ground and happens(variety.taller_share, rng):
            example = self._taller(example, rng)
        if np.mean(example.labels == self.labels.get("water", -2)) < 0.01:  # water stays level
            example = self._bent(example, radius, rng)
        if has_ground and "building" in self.labels and happens(variety.buildings_share, rng):
            example = with_buildings(example, radius, self.labels["building"], rng)
        if has_ground and "other" in self.labels and happens(variety.clutter_share, rng):
            example = with_clutter(example, radius, self.labels, rng)
        return example

    def _bent(self, example: Example, radius: float, rng: Generator) -> Example:
        variety, points = self.variety, example.points
        if example.heights is not None and happens(variety.level_share, rng):
            soil = points[:, 2] - example.heights
            example = relief.raised(example, (soil.mean() - soil) * (1 - 0.2 * rng.random() ** 2))
        if variety.slope and rng.random() < 0.5:
            example = relief.raised(example, relief.slope(points, variety.slope, rng))
        if happens(variety.relief_share, rng):
            example = relief.raised(example, relief.hills(points, variety.slope, rng))
        if happens(variety.scarps_share, rng):
            example = relief.raised(example, relief.scarps(points, radius, variety.slope, rng))
        if happens(variety.terraces_share, rng):
            example = relief.raised(example, relief.terraces(points, variety.slope, rng))
        can_bridge = example.heights is not None and "bridge" in self.labels
        if can_bridge and happens(variety.bridges_share, rng):
            example = relief.with_bridge(example, radius, self.ground, self.labels["bridge"], rng)
        return example

    def _taller(self, example: Example, rng: Generator) -> Example:
        """Buildings gain storeys under the same roofs, and all else above 2 m is stretched."""
        assert example.heights is not None
        heights, eaves = example.heights, rng.uniform(2.5, 5)
        storeys = np.clip(heights / eaves, 0, 1) * scanner.log_uniform(2, 40, rng)
        growth = np.maximum(heights - 2, 0) * rng.uniform(-0.35, 0.6)
        is_building = example.labels == self.labels.get("building", -2)
        lifts = np.where(is_building, storeys, growth).astype(np.float32)
        return replace(relief.raised(example, lifts), heights=heights + lifts)

    def _with_things(self, example: Example, rng: Generator) -> Example:
        """Another cloud's things of one label, wherever this one has ground to stand them on."""
        things = self.donor(rng)
        assert example.labels is not None and things.heights is not None
        ground = example.points[np.abs(example.heights) < 0.05]  # type: ignore[arg-type]
        if not len(ground) or not len(things.points):
            return example
        middle = things.points[rng.integers(len(things.points))]
        turn = augment.any_heading("z", rng).astype(np.float32)
        places = ((things.points - middle) @ turn.T + ground[rng.integers(len(ground))]) * FLAT
        rows, gaps = ext.KdTree(ground[::4] * FLAT).nearest(places)
        places[:, 2] = ground[::4][rows[:, 0], 2] + things.heights
        return example.joined(replace(things, points=places).rows(np.flatnonzero(gaps[:, 0] < 1.5)))
