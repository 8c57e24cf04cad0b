"""Which networks are trained, on what, and for how long."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mccli import bundled
from mccli.sampling.protocols import PROTOCOLS
from mccli.training.recipe import FLAT_OPTIONS, Recipe, load_recipe

SEEDS = (0, 1, 2)
ESTIMATORS = ("avg", "mc", "normalized")
K, POINTS = 16, 1024


@dataclass(frozen=True)
class Budget:
    """A data set, and how much of it is used."""

    folder: str
    epochs: int = 1
    batch_size: int = 16
    clouds: tuple[int, int] = (10**6, 10**6)  # the most to train on, and to score
    steps: int = 0  # of a scene network


BUDGETS = {
    "normals": Budget("modelnet10-meshes", epochs=4, batch_size=8),
    "classify": Budget("modelnet10-meshes", epochs=10),
    "parts": Budget("shapenetpart", epochs=3, clouds=(3000, 400)),
    "aerial": Budget("aerial", steps=500),
    "streets": Budget("streets", steps=500),
}
DENSE_SURVEY = 15  # points a square metre, and more, to be trained on
SENSOR = "semantickitti"  # of 64 beams


@dataclass(frozen=True)
class Run:
    task: str
    method: str  # an estimator, one with "flat-" before it, or "pointnet2"
    trained_on: str  # "even" or "uneven" samples, or one "sensor"
    seed: int = 0

    @property
    def name(self) -> str:
        return f"{self.task}_{self.method}_{self.trained_on}_{self.seed}"

    @property
    def recipe(self) -> Recipe:
        return self._on_scenes() if self.trained_on == "sensor" else self._on_shapes()

    def _on_shapes(self) -> Recipe:
        """The paper's, but a short run lets its learning rate fall to zero."""
        budget, estimator = BUDGETS[self.task], self.method.removeprefix("flat-")
        network, options = "paper", {"k": K, "estimator": estimator}
        if self.method == "pointnet2":
            network, options = "pointnet2", {"k": K}
        elif estimator != self.method:
            network, options = "paper-flat", options | FLAT_OPTIONS
        return replace(
            load_recipe(bundled.recipe_path(self.task, network)),
            network=network,
            options=options,
            seed=self.seed,
            epochs=budget.epochs,
            decay_every=0,
            batch_size=budget.batch_size,
            points=POINTS,
            queries=POINTS,
            keep_points=1.0,  # dropping points at random would make even samples uneven
            sampling="authors",
            protocols=list(PROTOCOLS)[:1] if self.trained_on == "even" else list(PROTOCOLS)[1:],
        )

    def _on_scenes(self) -> Recipe:
        """The stored one at half the width, with nothing that changes a scan's density."""
        usual = load_recipe(Path(__file__).with_name(f"{self.task}.toml"))
        unvaried = ("thinned_share", "rings_share", "generated_share", "no_returns_share")
        return replace(
            usual,
            options=usual.options | {"widths": [8, 16, 32, 48, 48, 48], "estimator": self.method},
            seed=self.seed,
            epochs=1,
            scene=usual.scene | {"features": ["terrain"], "vote_points": 0, "trust_z": 100},
            variety=usual.variety | dict.fromkeys((*unvaried, "sideways_share"), 0),
        )


def runs() -> Iterator[Run]:
    """Those in which the claim lies come first."""
    methods = (*ESTIMATORS, "pointnet2")
    for task in ("normals", "classify"):
        yield from (Run(task, method, "even", seed) for seed in SEEDS for method in methods)
    for task in ("aerial", "streets"):
        yield from (Run(task, method, "sensor", seed) for seed in SEEDS for method in ESTIMATORS)
    yield from (Run("normals", f"flat-{e}", "even", seed) for seed in SEEDS for e in ESTIMATORS[:2])
    for task in ("normals", "classify"):
        yield from (Run(task, method, "uneven") for method in methods)
    yield from (Run("parts", method, kind) for kind in ("even", "uneven") for method in methods)
