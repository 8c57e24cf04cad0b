"""Teaches a scene network what it does not know: other domains, wrong up axes and wrong scales."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from mccli import ext
from mccli.datasets import open_dataset
from mccli.datasets.dataset import Dataset, Example
from mccli.datasets.loading import anything, load_examples
from mccli.ext.surface import Floats
from mccli.geometry import core_of, random_rotation, rotation, to_z_up
from mccli.model.file import Model
from mccli.model.scene import Scene
from mccli.preprocess.items import Item, collate
from mccli.preprocess.patches import patch_item
from mccli.synthetic.generators import GENERATORS
from mccli.synthetic.shapes import shape_cloud
from mccli.training.variety import Variety
from mccli.transforms import augment
from mccli.transforms.scanner import density, log_uniform, with_strays

FOREIGN_CLOUDS, FOREIGN_POINTS = 150, 60_000  # of each folder, and of each cloud
GENERATED_CLOUDS = 24  # of each generator
KINDS = {"right": 0.42, "rescaled": 0.2, "turned": 0.16, "foreign": 0.22}
TILTS = np.radians([22, 65])


@dataclass(frozen=True)
class Patch:
    item: Item
    fits: bool
    log_scale: float | None  # how much too large it is, where that has a meaning


@dataclass(frozen=True)
class _Foreign:
    points: Floats
    is_object: bool  # and so may have any size


def _wrong_turn(rng: Generator) -> Floats:
    if rng.random() < 0.3:
        return rotation((*rng.normal(size=2), 0), rng.uniform(*TILTS)).astype(np.float32)
    return to_z_up(("y", "-z")[rng.integers(2)]).astype(np.float32)


class FitTask:
    """`draw_scene` gives the run's own scenes, real or generated."""

    def __init__(
        self,
        scene: Scene,
        variety: Variety,
        dataset: Dataset,
        draw_scene: Callable[[Generator], Example],
        seed: int,
    ) -> None:
        self._scene, self._variety, self._draw_scene, self._seed = scene, variety, draw_scene, seed
        self._folders = {
            name: open_dataset(dataset.root / name)
            for name in (*variety.foreign_scenes, *variety.foreign_objects)
        }
        self._thinned: dict[tuple[int, int], Floats] = {}

    @cached_property
    def _foreign(self) -> list[list[_Foreign]]:
        """By source. Generated shapes are always among them, so that any model learns to warn."""
        rng = np.random.default_rng([self._seed, 4])
        shapes = [
            shape_cloud(name, 8000, seed).xyz.astype(np.float32)
            for name in ("chair", "table", "lamp")
            for seed in range(8)
        ]
        sources = [[_Foreign(points, True) for points in shapes]]
        count = min(GENERATED_CLOUDS, -(-self._variety.generated // 7))
        for name in self._variety.foreign_generators:
            scans = (GENERATORS[name].scan(rng, {}).xyz for _ in range(count))
            sources.append([_Foreign(self._small(xyz, rng), False) for xyz in scans])
        for name, folder in self._folders.items():
            entries = folder.split("train")
            entries = [entries[i] for i in augment.some_rows(len(entries), FOREIGN_CLOUDS, rng)]
            clouds = (
                augment.from_mesh(e, 8000, rng) for e in load_examples(folder, entries, anything)
            )
            is_object = name in self._variety.foreign_objects
            sources.append([_Foreign(self._small(c.points, rng), is_object) for c in clouds])
        return [source for source in sources if source]

    @staticmethod
    def _small(points: Floats, rng: Generator) -> Floats:
        """A piece at full density, around a random point."""
        distances = np.abs(points[:, :2] - points[rng.integers(len(points)), :2]).max(axis=1)
        return points[np.argsort(distances)[:FOREIGN_POINTS]].astype(np.float32)

    def _patch(self, points: Floats, turn: Floats, scale: float, rng: Generator) -> Item:
        # Scenes are thinned once for each octave of scale, which is most of a patch's cost.
        octave = int(np.floor(np.log2(self._scene.fit_spacing / scale) + 0.3))
        if (key := (id(points), octave)) not in self._thinned:
            self._thinned[key] = points[ext.poisson_disk(points, 0.8 * 2.0**octave)]
        points = self._thinned[key]
        if rng.random() < 0.2 and len(points) > 1000:
            points = points[rng.random(len(points)) < log_uniform(0.2, 1, rng)]
        if augment.happens(self._variety.fit_strays_share, rng):
            share = log_uniform(0.003, 0.06, rng)  # thinning spares them, so they are many
            points = with_strays(Example("", "", points), share, 0, rng).points
        turned = points @ (np.float32(scale) * turn.T)
        if augment.happens(self._variety.fit_sparse_share, rng):
            keep = self._variety.sparsest * log_uniform(1, 10, rng) / density(points * scale)
            count = max(round(keep * len(points)), self._scene.fit_points)
            turned = turned[augment.some_rows(len(points), count, rng)]
        return patch_item(
            self._scene, turned, int(rng.integers(len(turned))), int(rng.integers(99))
        )

    def _square_patch(self, rng: Generator) -> Patch:
        """Upright, or on a wall or its ceiling. A room's walls are then as level as its floor."""
        up = rng.choice(["z", "x", "y", "-x", "-y", "-z"], p=(0.5, 0.1, 0.1, 0.1, 0.1, 0.1))
        turn = augment.distortion("z", 0.05, 1, rng) @ to_z_up(up).astype(np.float32)
        return Patch(self._patch(self._draw_scene(rng).points, turn, 1, rng), up == "z", None)

    def draw(self, rng: Generator) -> Patch:
        if augment.happens(self._variety.fit_square_share, rng):
            return self._square_patch(rng)
        kind = rng.choice(list(KINDS), p=list(KINDS.values()))
        turn = augment.distortion("z", 0.05, 3, rng)
        if kind == "foreign":
            source = self._foreign[rng.integers(len(self._foreign))]
            foreign, scale = source[rng.integers(len(source))], 1.0
            if foreign.is_object:
                size = self._scene.fit_spacing * log_uniform(2, 50, rng)
                scale = size / core_of(foreign.points)[1]
            elif rng.random() < 0.5:
                scale = log_uniform(0.05, 3, rng)
            if rng.random() < 0.3:
                turn = _wrong_turn(rng) @ turn
            return Patch(self._patch(foreign.points, turn, scale, rng), False, None)
        if augment.happens(self._variety.fit_sloped_share, rng):
            turn[2] += self._variety.slope * rng.uniform(0.4, 1.5) * turn[0]  # trees stay upright
        tolerance = np.log(self._variety.scale_tolerance)
        spread = 3.2 if kind == "rescaled" else 1.5 if kind == "turned" else 0.3
        log_scale = float(rng.uniform(-spread, spread) * tolerance)
        if kind == "turned":
            turn = (
                random_rotation(rng).astype(np.float32)
                if rng.random() < 0.1
                else _wrong_turn(rng) @ turn
            )
        item = self._patch(self._draw_scene(rng).points, turn, np.exp(log_scale), rng)
        if kind == "turned":
            return Patch(item, False, None)
        return Patch(item, abs(log_scale) < tolerance, log_scale)

    def loss(self, model: Model, rng: Generator, seed: int) -> Tensor:
        patches = [self.draw(rng) for _ in range(self._variety.fit_patches)]
        outputs = model.network(collate([patch.item for patch in patches], seed, model.device))
        fits = outputs.upright.new_tensor([patch.fits for patch in patches])
        loss = functional.binary_cross_entropy_with_logits(outputs.upright, fits)
        if outputs.log_scale is None:
            return loss
        scales = fits.new_tensor([(p.log_scale or 0, p.log_scale is not None) for p in patches])
        misses = functional.smooth_l1_loss(
            outputs.log_scale, scales[:, 0], reduction="none", beta=0.2
        )
        return loss + (misses * scales[:, 1]).mean()
