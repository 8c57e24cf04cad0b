"""A trained network with all that is needed to use it, and its `.safetensors` file."""

import json
import os
from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import safetensors

from mccli import networks
from mccli.bundled import TASK_OF
from mccli.errors import FileError, MccliError
from mccli.ext.surface import Floats
from mccli.io.atomic import describe, whole_file
from mccli.model.checks import check_header, check_sizes, check_weights
from mccli.model.scene import Scene
from mccli.networks.layers import Weights, load_weights, weight_shapes
from mccli.networks.options import check_options
from mccli.settings import check_choice, check_type, from_table

if TYPE_CHECKING:
    import torch
    from torch import Tensor

    from mccli.nn.networks import Network

# Older versions lack some fields of `Description` and `Scene`, and mean their defaults.
FORMAT_VERSION = 3
MODEL_KEY = "mccli.model"
LOCATOR = "locator."  # before the names of its tensors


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
    locator_needs_support: bool = False  # whether a free object is left to the older rules
    asks_router: bool = False  # whether a classifier's own kinds pass for objects with the router
    defers_to_fit: bool = False  # whether the scene networks' own judgement may overrule a router
    interpolates: bool = False  # whether normals on the flats of a large cloud are interpolated
    temperature: float = 1.0  # logits are divided by it, which calibrates confidences
    unfamiliar_below: float | None = None
    unfamiliar_trust: float = 1.0  # how much of its confidence an unfamiliar cloud keeps
    recipe: dict[str, Any] = field(default_factory=dict)
    scene: dict[str, Any] = field(default_factory=dict)  # the fields of a `Scene`
    unused: list[int] = field(default_factory=list)  # labels that no training point had

    @property
    def family(self) -> str:
        return TASK_OF[self.task]

    @property
    def is_guarded_by_router(self) -> bool:
        """Whether a cloud that the router takes for no object is unfamiliar to this model."""
        return self.asks_router or self.knows_foreign

    @property
    def shape(self) -> networks.Shape:
        return networks.Shape(self.features, len(self.labels), len(self.categories))

    def build(self) -> "Network":
        """A torch module with new weights."""
        from mccli.nn.networks import NETWORKS

        return NETWORKS[self.family][self.network](self.shape, **self.options)


@dataclass
class Model:
    description: Description
    layers: networks.Network  # what predicts: on the core, or a torch module
    prototypes: Floats | None = None  # unit embeddings that span the training data
    name: str = "model"
    stored_weights: Weights = field(default_factory=dict, repr=False)
    locator: "Model | None" = None  # of an object model; it is stored in the same file

    @property
    def uses_torch(self) -> bool:
        return hasattr(self.layers, "state_dict")

    @property
    def network(self) -> "Network":
        """The torch module. Once asked for, it also predicts, so that changes to it count."""
        if not self.uses_torch:
            import torch

            with torch.random.fork_rng(devices=()), torch.inference_mode(False):
                self.layers = _with_weights(self.description.build(), self.stored_weights)
        return cast("Network", self.layers)

    @property
    def device(self) -> "torch.device":
        return next(self.network.parameters()).device

    @property
    def finds_pose(self) -> bool:
        """Whether the network can tell which way is up, and was trained to."""
        return self.layers.finds_pose and self.description.any_pose

    @cached_property
    def scene(self) -> Scene:
        return from_table(Scene, self.description.scene)

    @cached_property
    def part_table(self) -> tuple["Tensor", "Tensor"]:
        """Each category's labels, padded to [categories, most parts], and which are not padding."""
        import torch

        about = self.description
        rows = [torch.tensor(about.parts[category]) for category in about.categories]
        table = torch.nn.utils.rnn.pad_sequence(rows, True, -1).to(self.device)
        return table.clamp(min=0), table >= 0

    def doubt(self, advice: str = "") -> str:
        """What to say of an unfamiliar cloud."""
        is_object = bool(self.description.categories)
        usual = "cut out one object, or give --up" if is_object else "check --units and --up"
        return f"it looks unlike the training data of {self.name}: {advice or usual}"

    def doubted(self, confidence: Floats, choices: int) -> Floats:
        """The confidences to give for an unfamiliar cloud."""
        trust = self.description.unfamiliar_trust
        return trust * confidence + (1 - trust) / max(choices, 10) if trust < 1 else confidence

    def finds_unfamiliar(self, familiarity: float | None) -> bool:
        limit = self.description.unfamiliar_below
        return limit is not None and familiarity is not None and familiarity < limit

    def _tensors(self) -> dict[str, "Tensor"]:
        import torch

        tensors = {f"network.{name}": t for name, t in self.network.state_dict().items()}
        if self.prototypes is not None:
            tensors["prototypes"] = torch.from_numpy(self.prototypes)
        return {name: _half_if_safe(name, tensor) for name, tensor in tensors.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        tensors, header = self._tensors(), asdict(self.description)
        if self.locator is not None:
            # Of a copy, since a model that has been asked for its tensors predicts in torch.
            tensors |= {LOCATOR + name: t for name, t in replace(self.locator)._tensors().items()}
            header["locator"] = asdict(self.locator.description)
        save_tensors(Path(path), tensors, MODEL_KEY, FORMAT_VERSION, header)

    def as_stored(self) -> "Model":
        """With its weights rounded as its file holds them."""
        network = self.description.build()
        weights = self.network.state_dict()
        network.load_state_dict({name: _half_if_safe(name, t) for name, t in weights.items()})
        return Model(self.description, network)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        arrays, header = load_tensors(Path(path), MODEL_KEY, FORMAT_VERSION, "np")
        try:
            return cls._of(arrays, header, str(path))
        except (TypeError, ValueError, LookupError, RuntimeError, MccliError) as error:
            cause = str(error).splitlines()[0]
            raise FileError(path, f"a damaged model file: {cause}") from error

    @classmethod
    def _of(cls, arrays: dict[str, Any], header: dict[str, Any], name: str) -> "Model":
        locator = None
        if (own := header.pop("locator", None)) is not None:
            check_type("locator", own, dict[str, Any])
            check_choice("locator", own.get("task"), ("locator",))
            keys = [key for key in arrays if key.startswith(LOCATOR)]
            locator = cls._of(
                {key.removeprefix(LOCATOR): arrays.pop(key) for key in keys}, own, name
            )
        prototypes = arrays.pop("prototypes", None)
        weights = {key.removeprefix("network."): array for key, array in arrays.items()}
        description = from_table(Description, header)
        check_header(vars(description))
        from_table(Scene, description.scene)
        layers = _loaded_network(description, weights)
        if prototypes is not None:
            embedding = weights.get("summary.embed.0.bias", prototypes[0])
            shape = (len(prototypes), len(embedding))
            check_weights(
                {"prototypes": prototypes}, {"prototypes": shape}, lambda _: "its network"
            )
            prototypes = prototypes.astype(np.float32)
        return cls(description, layers, prototypes, name, weights, locator)


def _loaded_network(about: Description, weights: Weights) -> networks.Network:
    """For the core if it can run this network, else in torch."""
    define = networks.DEFINITIONS.get(about.family, {}).get(about.network)
    if define is None:
        return _loaded_in_torch(about, weights)
    check_options(about.network, define, about.options)
    layers = define(about.shape, **about.options)
    check_weights(weights, weight_shapes(layers), partial(_deciding_keys, about, layers))
    load_weights(layers, weights)
    return layers


def _loaded_in_torch(about: Description, weights: Weights) -> "Network":
    from mccli.nn.networks import NETWORKS

    known = NETWORKS[about.family]
    check_choice("network", about.network, tuple(known))
    check_options(about.network, known[about.network], about.options)
    check_sizes(about.options, weights)
    network = about.build()
    shapes = {name: tuple(tensor.shape) for name, tensor in network.state_dict().items()}
    check_weights(weights, shapes, partial(_deciding_keys, about, network))
    return _with_weights(network, weights)


def _deciding_keys(about: Description, network: networks.Network, weight: str) -> str:
    if weight.startswith(network.label_layers):
        return "'labels' and 'categories'"
    return f"'features' and 'options' ({', '.join(about.options) or 'none'})"


def _with_weights(network: "Network", weights: Weights) -> "Network":
    import torch

    network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    return network.eval()


def _half_if_safe(name: str, tensor: "Tensor") -> "Tensor":
    is_statistic = "running_" in name  # variances can be too small or large for half precision
    if not tensor.is_floating_point() or is_statistic or tensor.abs().max() > 6e4:
        return tensor
    return tensor.half()


def save_tensors(
    path: Path, tensors: dict[str, "Tensor"], key: str, version: int, header: dict[str, Any]
) -> None:
    import safetensors.torch

    dense = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    metadata = {key: json.dumps({"format_version": version} | header)}
    with whole_file(path) as stream:
        stream.write(safetensors.torch.save(dense, metadata))


def load_tensors(
    path: Path, key: str, version: int, framework: str = "pt"
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The tensors and the JSON header of one of our files. Nothing in the file is ever run."""
    kind = key.removeprefix("mccli.")
    try:
        path.open("rb").close()
        with safetensors.safe_open(path, framework) as file:
            header = json.loads((file.metadata() or {})[key])
            found = header.pop("format_version")
            tensors = {name: deepcopy(file.get_tensor(name)) for name in list(file.keys())}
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
