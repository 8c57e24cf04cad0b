"""Everything that decides a training run, kept in a TOML file."""

import tomllib
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, get_origin

from mccli.errors import FileError, MccliError
from mccli.geometry import UP_AXES
from mccli.io.atomic import describe
from mccli.sampling.protocols import PROTOCOLS

FORMAT_VERSION = 1
TASKS = ("classify", "parts", "rooms", "normals")
_NEVER_ZERO = (
    "epochs", "batch_size", "points", "queries", "keep_points", "protocols", "mixed_epochs",
)  # fmt: skip


@dataclass(frozen=True)
class Recipe:
    task: str
    network: str = "default"
    options: dict[str, Any] = field(default_factory=dict)
    seed: int = 0

    epochs: int = 20
    batch_size: int = 16
    batch_points: int = 0  # if set, a batch is filled to this many points instead
    points: int = 1024  # the most points of an object, a room's crop or a sampled mesh
    queries: int = 512  # the points of each cloud that the loss looks at
    balance: float = 0.0  # 1 draws all groups equally often, 0 in proportion to their size

    optimizer: str = "muon"
    learning_rate: float = 0.004
    weight_decay: float = 0.05
    decay_every: int = 0  # epochs between steps of the learning rate; 0 anneals it linearly
    decay_factor: float = 0.5
    label_smoothing: float = 0.0
    class_weights: float = 0.0  # the power of its inverse frequency that weighs each label

    up: str = "z"  # of the training data
    any_pose: bool = True
    protocols: list[str] = field(default_factory=lambda: list(PROTOCOLS))
    uniform_share: float = 0.55  # of clouds left whole, when `uniform` is among several protocols
    keep_points: float = 1.0  # the chance that each point is used
    noise: float = 0.006  # the largest standard deviation, as a fraction of the diagonal
    sideways_share: float = 0.15  # of objects shown with a wrong up axis, to learn to notice it
    square_share: float = 0.5  # of those, the share that lie square to the axes, as CAD models do
    pose_weight: float = 0.3  # of the losses for the up axis and for telling scenes from objects

    # For the default normal network.
    mixed_epochs: int = 1  # a step draws on the scans of this many epochs, all held in memory
    crop_share: float = 0.0  # of scans cut open, so that borders are not taken for rims
    linear_loss: float = 0.15  # the weight of the angle in the loss, beside its square
    cut_share: float = 0.0  # of scans cut open after the noise, which leaves a tile's sharp edge

    def __post_init__(self) -> None:
        for entry in fields(self):
            value, expected = getattr(self, entry.name), get_origin(entry.type) or entry.type
            allowed: Any = (int, float) if expected is float else expected
            if not isinstance(value, allowed):
                raise MccliError(f"'{entry.name}' must be a {expected.__name__}, not {value!r}")  # type: ignore[union-attr]
            if isinstance(value, int | float) and not value >= 0:
                raise MccliError(f"'{entry.name}' cannot be {value}")
        for name in _NEVER_ZERO:
            if not getattr(self, name):
                raise MccliError(f"'{name}' cannot be {getattr(self, name)}")
        choices = [("task", self.task, TASKS), ("up", self.up, tuple(UP_AXES))]
        choices.append(("optimizer", self.optimizer, ("muon", "adam")))
        choices += [("protocols", name, tuple(PROTOCOLS)) for name in self.protocols]
        for name, value, known in choices:
            if value not in known:
                raise MccliError(f"'{name}' takes {', '.join(known)}, not {value!r}")


def load_recipe(path: Path) -> Recipe:
    try:
        values = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise FileError(path, describe(error)) from error
    except ValueError as error:
        raise FileError(path, f"not a TOML recipe ({error})") from error
    version = values.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise FileError(path, f"its recipe format is {version}; this mccli reads {FORMAT_VERSION}")
    unknown = values.keys() - {entry.name for entry in fields(Recipe)}
    if unknown or "task" not in values:
        raise FileError(path, f"unknown key '{min(unknown)}'" if unknown else "it names no task")
    try:
        return Recipe(**values)
    except MccliError as error:
        raise FileError(path, str(error)) from error
