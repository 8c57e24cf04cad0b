"""Everything that decides a training run, kept in a TOML file."""

import math
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from numpy.random import Generator

from mccli.bundled import NAMES
from mccli.errors import FileError, MccliError
from mccli.geometry import UP_AXES
from mccli.io.atomic import describe
from mccli.model.scene import Scene
from mccli.sampling.protocols import PROTOCOLS, SAMPLINGS
from mccli.settings import check_choice, check_fields, check_keys, from_table, refuse
from mccli.training.realism import Realism
from mccli.training.variety import FOLDER_KEYS, Variety

FORMAT_VERSION = 3  # older versions lack some keys, and mean their defaults
TASKS = NAMES
FLAT_OPTIONS = {"bandwidth": 0.2}  # the authors'; a stored network without it has 0.25
_NEVER_ZERO = (
    "epochs", "batch_size", "points", "queries", "keep_points", "protocols", "mixed_epochs",
)  # fmt: skip
# Keys that end in `_share` are at most 1 too, but for those that add to a batch.
_AT_MOST_ONE = ("keep_points", "label_smoothing", "thinnest")
_ADDED_SHARES = ("real_share", "foreign_share")
_MAY_BE_INFINITE = ("largest", "tallest", "trust_z", "priors")


@contextmanager
def in_table(name: str) -> Iterator[None]:
    """Names the table in the errors about its keys."""
    try:
        yield
    except MccliError as error:
        raise MccliError(f"in [{name}], {error}") from error


def _check_ranges(table: dict[str, Any]) -> None:
    """Of numbers, and of tables of numbers, whose types are known to be right."""
    for name, value in table.items():
        is_share = name in _AT_MOST_ONE or (name.endswith("_share") and name not in _ADDED_SHARES)
        for number in value.values() if isinstance(value, dict) else [value]:
            if not isinstance(number, int | float):
                continue
            if math.isnan(number) or (math.isinf(number) and name not in _MAY_BE_INFINITE):
                refuse(name, "finite", value)
            if number < 0 and name != "priors":
                refuse(name, "0 or more", value)
            if is_share and number > 1:
                refuse(name, "from 0 to 1", value)


@dataclass(frozen=True)
class Recipe:
    task: str
    network: str = "default"
    options: dict[str, Any] = field(default_factory=dict)
    seed: int = 0

    epochs: int = 20
    batch_size: int = 16
    batch_points: int = 0  # if set, a batch is filled to this many points instead
    points: int = 1024  # the most points of an object, a scene's crop or a sampled mesh
    queries: int = 512  # the points of each cloud that the loss looks at
    balance: float = 0.0  # 1 draws all groups equally often, 0 in proportion to their size

    optimizer: str = "muon"
    mixed_precision: bool = False  # matrix products in bfloat16, where the CPU has it
    learning_rate: float = 0.004
    weight_decay: float = 0.05
    decay_every: int = 0  # epochs between steps of the learning rate; 0 anneals it linearly
    decay_factor: float = 0.5
    label_smoothing: float = 0.0
    class_weights: float = 0.0  # the power of its inverse frequency that weighs each label

    up: str = "z"  # of the training data
    any_pose: bool = True
    protocols: list[str] = field(default_factory=lambda: list(PROTOCOLS))
    sampling: str = "random"  # or "authors", for the protocols as their code has them
    uniform_share: float = 0.55  # of clouds left whole, when `uniform` is among several protocols
    keep_points: float = 1.0  # the chance that each point is used
    noise: float = 0.006  # the largest standard deviation, as a fraction of the diagonal
    sideways_share: float = 0.15  # of objects shown with a wrong up axis, to learn to notice it
    square_share: float = 0.5  # of those, the share that lie square to the axes, as CAD models do
    pose_weight: float = 0.3  # of the losses for the up axis and for telling scenes from objects
    mixed_share: float = 0.0  # of a classifier's shapes, with a piece swapped for another's
    realism: dict[str, Any] = field(default_factory=dict)  # the fields of a `Realism`
    locator: str = ""  # a bundled one or a file, which an object model takes into its own file
    locator_needs_support: bool = False  # leave an object that stands on nothing to the older rules

    # For the default normal network.
    mixed_epochs: int = 1  # a step draws on the scans of this many epochs, all held in memory
    crop_share: float = 0.0  # of scans cut open, so that borders are not taken for rims
    linear_loss: float = 0.15  # the weight of the angle in the loss, beside its square
    cut_share: float = 0.0  # of scans cut open after the noise, which leaves a tile's sharp edge

    # For scenes.
    scene: dict[str, Any] = field(default_factory=dict)  # the fields of a `Scene`
    variety: dict[str, Any] = field(default_factory=dict)  # the fields of a `Variety`
    overlap_weight: float = 1.0  # of the loss for a low IoU, beside the cross entropy

    # For the router, the folders and generators that each network is right for. For the locator,
    # the folders that have each up axis.
    sources: dict[str, list[str]] = field(default_factory=dict)

    # Where a stage stands in its recipe. A model records neither.
    folder: str = field(default="", compare=False)  # of the data, if it trains on one alone
    earlier: list[Any] = field(default_factory=list, compare=False)  # the stages before it

    def __post_init__(self) -> None:
        check_fields(self, _NEVER_ZERO)
        check_choice("task", self.task, TASKS)
        check_choice("up", self.up, tuple(UP_AXES))
        check_choice("optimizer", self.optimizer, ("muon", "adam"))
        check_choice("sampling", self.sampling, tuple(SAMPLINGS))
        for name in self.protocols:
            check_choice("protocols", name, tuple(PROTOCOLS))
        _check_ranges({k: v for k, v in vars(self).items() if not isinstance(v, dict)})
        for name, kind in (("scene", Scene), ("variety", Variety), ("realism", Realism)):
            with in_table(name):
                from_table(kind, getattr(self, name))
                _check_ranges(getattr(self, name))

    @property
    def stages(self) -> list["Recipe"]:
        """In the order in which they run, each starting from the result of the last."""
        return [*self.earlier, self]

    def for_other_data(self, most_generated: int | None = None) -> "Recipe":
        """Without the folders that lie beside its own data, and perhaps with fewer scenes."""
        variety = {key: value for key, value in self.variety.items() if key not in FOLDER_KEYS}
        if most_generated and "generated" in variety:
            variety["generated"] = min(variety["generated"], most_generated)
        return replace(self, variety=variety)

    def draw_protocol(self, rng: Generator) -> str:
        others = [name for name in self.protocols if name != "uniform"]
        if not others or ("uniform" in self.protocols and rng.random() < self.uniform_share):
            return "uniform"
        return others[rng.integers(len(others))]

    def recorded(self) -> dict[str, Any]:
        """What a model and a checkpoint keep of it."""
        return {k: v for k, v in asdict(self).items() if k not in ("folder", "earlier")}


def _stage(shared: dict[str, Any], own: dict[str, Any], earlier: list[Recipe]) -> Recipe:
    if fixed := own.keys() & {"task", "network", "options", "scene"}:
        raise MccliError(f"'{min(fixed)}' is the same for all stages, so it goes above them")
    check_keys(shared | own, [entry.name for entry in fields(Recipe) if entry.name != "earlier"])
    values: dict[str, Any] = shared | own | {"earlier": list(earlier)}
    for table in ("variety", "realism"):
        if isinstance(shared.get(table), dict) and isinstance(own.get(table), dict):
            values[table] = shared[table] | own[table]
    return Recipe(**values)


def load_recipe(path: Path) -> Recipe:
    """The recipe's last stage, which holds the earlier ones."""
    try:
        values = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise FileError(path, describe(error)) from error
    except ValueError as error:
        raise FileError(path, f"not a TOML recipe ({error})") from error
    version = values.pop("format_version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        cause = f"its recipe format is {version}; this mccli reads up to {FORMAT_VERSION}"
        raise FileError(path, cause)
    tables = values.pop("stages", None) or [{}]
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise FileError(path, "each stage is a table under [[stages]]")
    if "task" not in values:
        raise FileError(path, f"it needs a 'task', one of {', '.join(TASKS)}")
    stages: list[Recipe] = []
    try:
        for table in tables:
            stages.append(_stage(values, table, stages))
    except MccliError as error:
        stage = f"stage {len(stages) + 1}: " if stages else ""
        raise FileError(path, f"{stage}{error}") from error
    return stages[-1]
