"""A trained network with all that is needed to use it, and its `.safetensors` file."""

import json
import os
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from mccli.bundled import TASK_OF
from mccli.errors import FileError, MccliError
from mccli.ext.surface import Floats
from mccli.io.atomic import describe, whole_file
from mccli.model.scene import Scene
from mccli.nn.networks import NETWORKS, Network, Shape
from mccli.settings import from_table

# Older versions lack some fields of `Description` and `Scene`, and mean their defaults.
FORMAT_VERSION = 3
MODEL_KEY = "mccli.model"

Chances = TypeVar("Chances", Tensor, Floats)


@dataclass
class Description:
    task: str  # as `mccli train` was given it: rooms, aerial and streets are all scenes
    network: str
    options: dict[str, Any]  # the network's keyword arguments
    features: int
    labels: list[str] = field(default_factory=list)  # of points
    categories: list[str] = field(default_factory=list)  # of whole clouds
    parts: dict[str, list[int]] = field(default_factory=dict)  # each category's labels
    points: int = 0  # of an object, as the network was trained to see it
    up: str = "z"  # of the training data
    any_pose: bool = True  # false if it was trained on poses as stored
    knows_scenes: bool = False  # whether it was trained to tell scenes from objects
    knows_foreign: bool = False  # whether that was widened to anything unlike its own objects
    finds_object: bool = False  # whether supports and strays are set aside, and up is any direction
    temperature: float = 1.0  # logits are divided by it, which calibrates confidences
    unfamiliar_below: float | None = None
    unfamiliar_trust: float = 1.0  # how much of its confidence an unfamiliar cloud keeps
    recipe: dict[str, Any] = field(default_factory=dict)
    scene: dict[str, Any] = field(default_factory=dict)  # the fields of a `Scene`
    unused: list[int] = field(default_factory=list)  # labels that no training point had

    @property
    def family(self) -> str:
        return TASK_OF[self.task]

    def build(self) -> Network:
        shape = Shape(self.features, len(self.labels), len(self.categories))
        return NETWORKS[self.family][self.network](shape, **self.options)


@dataclass
class Model:
    description: Description
    network: Network
    prototypes: Floats | None = None  # unit embeddings that span the training data
    name: str = "model"

    @property
    def device(self) -> torch.device:
        return next(self.network.parameters()).device

    @property
    def finds_pose(self) -> bool:
        """Whether the network can tell which way is up, and was trained to."""
        return self.network.finds_pose and self.description.any_pose

    @cached_property
    def scene(self) -> Scene:
        return from_table(Scene, self.description.scene)

    @cached_property
    def part_table(self) -> tuple[Tensor, Tensor]:
        """Each category's labels, padded to [categories, most parts], and which are not padding."""
        about = self.description
        rows = [torch.tensor(about.parts[category]) for category in about.categories]
        table = torch.nn.utils.rnn.pad_sequence(rows, True, -1).to(self.device)
        return table.clamp(min=0), table >= 0

    def doubt(self, advice: str = "") -> str:
        """What to say of an unfamiliar cloud."""
        is_object = bool(self.description.categories)
        usual = "cut out one object, or give --up" if is_object else "check --units and --up"
        return f"it looks unlike the training data of {self.name}: {advice or usual}"

    def doubted(self, confidence: Chances, choices: int) -> Chances:
        """The confidences to give for an unfamiliar cloud."""
        trust = self.description.unfamiliar_trust
        return trust * confidence + (1 - trust) / max(choices, 10) if trust < 1 else confidence

    def finds_unfamiliar(self, familiarity: float | None) -> bool:
        limit = self.description.unfamiliar_below
        return limit is not None and familiarity is not None and familiarity < limit

    def save(self, path: str | os.PathLike[str]) -> None:
        tensors = {f"network.{name}": t for name, t in self.network.state_dict().items()}
        if self.prototypes is not None:
            tensors["prototypes"] = torch.from_numpy(self.prototypes)
        halves = {name: _half_if_safe(name, tensor) for name, tensor in tensors.items()}
        save_tensors(Path(path), halves, MODEL_KEY, FORMAT_VERSION, asdict(self.description))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        tensors, header = load_tensors(Path(path), MODEL_KEY, FORMAT_VERSION)
        try:
            description = Description(**header)
            from_table(Scene, description.scene)
            prototypes = tensors.pop("prototypes", None)
            weights = {name.removeprefix("network."): t for name, t in tensors.items()}
            _check_size(description, sum(t.numel() for t in weights.values()))
            network = description.build()
            network.load_state_dict(weights)
        except (
            TypeError,
            ValueError,
            LookupError,
            RuntimeError,
            ArithmeticError,
            MccliError,
        ) as error:
            cause = str(error).splitlines()[0]
            raise FileError(
                path, f"a damaged model file: its parts do not fit ({cause})"
            ) from error
        if not all(tensor.isfinite().all() for tensor in weights.values()):
            raise FileError(path, "a damaged model file: some weights are not finite")
        known = None if prototypes is None else prototypes.float().numpy()
        return cls(description, network.eval(), known, str(path))


def _check_size(description: Description, stored: int) -> None:
    """Refuse a header that describes a larger network than the file holds, before building it."""

    def numbers(value: object) -> list[float]:
        if isinstance(value, list):
            return [number for item in value for number in numbers(item)]
        return [value] if isinstance(value, int | float) else []

    largest = max(numbers([description.features, *description.options.values()]))
    if largest**2 > 16 * stored + 4096:
        raise ValueError(f"a size of {largest} with {stored} weights")


def _half_if_safe(name: str, tensor: Tensor) -> Tensor:
    is_statistic = "running_" in name  # variances can be too small or large for half precision
    if not tensor.is_floating_point() or is_statistic or tensor.abs().max() > 6e4:
        return tensor
    return tensor.half()


def save_tensors(
    path: Path, tensors: dict[str, Tensor], key: str, version: int, header: dict[str, Any]
) -> None:
    dense = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    metadata = {key: json.dumps({"format_version": version} | header)}
    with whole_file(path) as stream:
        stream.write(safetensors.torch.save(dense, metadata))


def load_tensors(path: Path, key: str, version: int) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """The tensors and the JSON header of one of our files. Nothing in the file is ever run."""
    kind = key.removeprefix("mccli.")
    try:
        path.open("rb").close()
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {})[key])
            found = header.pop("format_version")
            tensors = {name: file.get_tensor(name).clone() for name in list(file.keys())}
    except OSError as error:
        raise FileError(path, describe(error)) from error
    except safetensors.SafetensorError as error:
        raise FileError(path, f"not a {kind} file, or a damaged one ({error})") from error
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise FileError(path, f"a safetensors file, but not an mccli {kind}") from error
    if found not in range(1, version + 1):
        raise FileError(
            path, f"its {kind} format is {found}; this mccli reads up to {version}: upgrade it"
        )
    return tensors, header
