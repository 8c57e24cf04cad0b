"""What the normal network trains on: meshes scanned afresh, in many ways, as the run goes."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from torch import Tensor

from mccli.datasets.dataset import Dataset, Example
from mccli.datasets.loading import Check
from mccli.ext.patches import MassHierarchy, Patches
from mccli.geometry import Points, diagonal, distinct_rows, random_rotation, to_local
from mccli.inference.normals import unsigned_angles
from mccli.model.file import Description, Model
from mccli.training.losses import angle_loss
from mccli.training.recipe import Recipe
from mccli.training.training_set import TrainingSet, group_shares, training_examples
from mccli.transforms import augment

# Scanning a mesh costs far more than a step, so a round's scans serve many steps, several times.
SLICES_PER_ROUND = 128
PASSES = 2


@dataclass(frozen=True)
class Scan:
    patches: Patches
    normals: Points
    weight: float


def _scan_lines(example: Example, count: int, rng: Generator) -> Example:
    """Only thin parallel slices of the surface, as a line scanner sees it."""
    dense = augment.from_mesh(example, 3 * count, rng)
    phase = dense.points @ random_rotation(rng)[0] / diagonal(dense.points) * rng.uniform(25, 120)
    return dense.rows(np.flatnonzero(phase % 1 < rng.uniform(0.04, 0.2)))


def _cropped(scan: Example, rng: Generator) -> Example:
    """The part of a scan around one of its points, in order of distance from it."""
    distances = np.linalg.norm(scan.points - scan.points[rng.integers(len(scan.points))], axis=1)
    size = max(64, int(len(distances) * rng.uniform(0.05, 0.5)))
    return scan.rows(np.argsort(distances)[:size])


def _measured(points: Points, most_noise: float, rng: Generator) -> Points:
    """Exact, or with noise: even, along the scanner's rays, or in steps of depth."""
    kind, ray = rng.random(), random_rotation(rng)[0].astype(np.float32)
    deviation = (
        most_noise
        * diagonal(points)
        * (rng.random() if kind > 0.6 else 10 ** rng.uniform(-1.6, -0.4))
    )
    if kind < 0.22 or deviation == 0:
        return points
    if kind < 0.27:
        return np.asarray(points + ray * deviation * rng.normal(size=(len(points), 1)))
    if kind < 0.32:
        depths = points @ ray + 0.3 * deviation * rng.normal(size=len(points))
        steps = np.round(depths / (3 * deviation)) * 3 * deviation
        return np.asarray(points + (steps - points @ ray)[:, None] * ray)
    return augment.noisy(points, deviation, rng)


class NormalTrainingSet(TrainingSet):
    def __init__(self, dataset: Dataset, recipe: Recipe, check: Check) -> None:
        self.recipe = recipe
        self.examples = list(training_examples(dataset, check))
        self.description = Description(
            "normals",
            recipe.network,
            recipe.options,
            4,
            points=recipe.points,
            recipe=recipe.recorded(),
            interpolates=True,
        )
        self.batches_per_epoch = SLICES_PER_ROUND * PASSES
        self._shares = group_shares(self.examples, np.ones(len(self.examples)), recipe.balance)
        self._rounds: dict[int, list[Scan]] = {}

    def _scan(self, example: Example, rng: Generator) -> Scan:
        recipe = self.recipe
        count = max(64, int(recipe.points * min(1, 10 ** rng.uniform(-2, 2.5))))
        if example.faces is not None:
            stretch = np.exp(rng.uniform(-0.3, 0.3, 3)).astype(np.float32)
            example = replace(example, points=example.points * stretch)
        scan = _scan_lines(example, count, rng) if rng.random() < 0.08 else None
        if scan is None or len(scan.points) < 64:
            scan = augment.from_mesh(example, count, rng)
            protocol = recipe.draw_protocol(rng)
            scan = augment.under_protocol(scan, protocol, rng, count, recipe.sampling)
        if recipe.crop_share and rng.random() < recipe.crop_share:
            scan = _cropped(scan, rng)
        scan = replace(scan, points=_measured(scan.points, recipe.noise, rng))
        queries = SLICES_PER_ROUND * recipe.queries
        if recipe.cut_share and rng.random() < recipe.cut_share:
            scan = _cropped(scan, rng)
            rows = (rng.random(queries) ** 3 * len(scan.points)).astype(np.intp)
            rows = len(scan.points) - 1 - rows  # mostly by the cut, where normals are hardest
        else:
            rows = rng.integers(len(scan.points), size=queries)
        points = to_local(scan.points)
        hierarchy = MassHierarchy(points[distinct_rows(points)], int(rng.integers(2**31)))
        patches = hierarchy.patches(points[rows])
        normals = scan.surface.normals[rows]
        # The score is each cloud's root mean square error, so easy clouds' errors count for more.
        error = np.sqrt(np.mean(unsigned_angles(patches.frames[:, 2], normals) ** 2))
        return Scan(Patches.joined([patches]), normals, 25 / (error + 5))

    def _scan_round(self, number: int) -> list[Scan]:
        rng = np.random.default_rng([self.recipe.seed, 2, number])
        rows = rng.choice(len(self.examples), self.recipe.batch_size, p=self._shares)
        return [self._scan(self.examples[row], rng) for row in rows]

    def _picks(self, number: int) -> list[tuple[Scan, int]]:
        """A step's scans, each with the first row of its slice. The latest rounds take turns."""
        recipe, latest = self.recipe, number // self.batches_per_epoch
        live = range(max(0, latest + 1 - recipe.mixed_epochs), latest + 1)
        self._rounds = {r: self._rounds[r] for r in live if r in self._rounds}
        self._rounds |= {r: self._scan_round(r) for r in live if r not in self._rounds}
        picks = []
        for k in range(recipe.batch_size):
            chosen = live[(number + k) % len(live)]
            visits = (number - chosen * self.batches_per_epoch) // len(live)
            lap, place = divmod(visits, SLICES_PER_ROUND)
            start = (place + lap * k) % SLICES_PER_ROUND * recipe.queries
            picks.append((self._rounds[chosen][k], start))
        return picks

    def loss(self, model: Model, number: int, seed: int) -> Tensor:
        picks, size = self._picks(number), self.recipe.queries
        predicted = model.network(Patches.joined([s.patches.rows(a, a + size) for s, a in picks]))
        truth = predicted.new_tensor(np.concatenate([s.normals[a : a + size] for s, a in picks]))
        weights = predicted.new_tensor(np.repeat([scan.weight for scan, _ in picks], size))
        return angle_loss(predicted, truth, weights, self.recipe.linear_loss)
