"""A run's whole state: one step of training, and the checkpoint that holds it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from mccli.errors import FileError, MccliError
from mccli.model.file import Model, load_tensors, save_tensors
from mccli.training.distributed import ProcessGroup
from mccli.training.mixed_precision import has_bfloat16, use_bfloat16
from mccli.training.optimizer import RunningAverage, learning_rate, make_optimizers
from mccli.training.recipe import FLAT_OPTIONS, FORMAT_VERSION, Recipe
from mccli.training.training_set import TrainingSet

# A checkpoint holds a recipe, and has its format version. Version 1 lacks `stage`: the first.
CHECKPOINT_KEY = "mccli.checkpoint"


def stage_reached(checkpoint: Path) -> int:
    stage = load_tensors(checkpoint, CHECKPOINT_KEY, FORMAT_VERSION)[1].get("stage", 0)
    if not isinstance(stage, int) or stage < 0:
        raise FileError(checkpoint, "a damaged checkpoint: it names no stage")
    return stage


def recipe_begun(checkpoint: Path) -> Recipe | None:
    """That of a run in its first stage. None for any other, or if the record is damaged."""
    header = load_tensors(checkpoint, CHECKPOINT_KEY, FORMAT_VERSION)[1]
    try:
        recorded = {k: v for k, v in header["run"].items() if k in Recipe.__dataclass_fields__}
        return None if header.get("stage") else Recipe(**recorded, epochs=header["epochs"])
    except (KeyError, TypeError, AttributeError, MccliError):
        return None


def as_begun(recipe: Recipe, checkpoint: Path) -> Recipe:
    """A run that began before a network's option had a newer default goes on without it."""
    run = load_tensors(checkpoint, CHECKPOINT_KEY, FORMAT_VERSION)[1].get("run")
    begun = run.get("options", {}) if isinstance(run, dict) else {}
    options = {k: v for k, v in recipe.options.items() if k in begun or FLAT_OPTIONS.get(k) != v}
    return replace(recipe, options=options)


class Trainer:
    def __init__(
        self, training_set: TrainingSet, model: Model, processes: ProcessGroup, stage: int = 0
    ) -> None:
        self.stage = stage
        self.training_set, self.recipe, self.processes = (
            training_set,
            training_set.recipe,
            processes,
        )
        self.model = model
        self._average = RunningAverage(model.network)
        self.averaged = Model(model.description, self._average.network, locator=model.locator)
        self._parameters = list(model.network.parameters())
        dtype = torch.float32
        if self.recipe.mixed_precision and has_bfloat16(model.device):
            dtype = torch.bfloat16
            use_bfloat16(model.network)
        self.optimizers = make_optimizers(model.network, self.recipe, dtype)
        self.steps_per_epoch = -(-training_set.batches_per_epoch // processes.size)
        self.step = 0
        self.seconds = 0.0
        self.losses: list[float] = []  # since the last entry in the history
        self.history: list[dict[str, Any]] = []

    @property
    def total_steps(self) -> int:
        return self.recipe.epochs * self.steps_per_epoch

    def advance(self, wants_to_stop: bool = False) -> bool:
        """Take one step. Returns whether any process wants to stop."""
        number = self.step * self.processes.size + self.processes.rank
        seed = self.recipe.seed * 2**32 + number
        torch.manual_seed(seed % 2**63)
        network = self.model.network
        if not network.training:
            network.train()
        loss = self.training_set.loss(self.model, number, seed)
        loss.backward()
        value, stop = self.processes.agree(network, loss.item(), wants_to_stop)
        if not torch.nn.utils.clip_grad_norm_(self._parameters, 5, foreach=True).isfinite():
            raise MccliError(f"training diverged at step {self.step}: lower the learning rate")
        for optimizer in self.optimizers:
            for group in optimizer.param_groups:
                group["lr"] = learning_rate(self.recipe, self.step, self.steps_per_epoch)
            optimizer.step()
            optimizer.zero_grad()
        self._average.update(self.step)
        self.step += 1
        self.losses.append(value)
        return stop

    def _identity(self) -> dict[str, Any]:
        """What must not change between a run and its resumption."""
        about = self.model.description
        recipe = {key: value for key, value in self.recipe.recorded().items() if key != "epochs"}
        data = {"labels": about.labels, "categories": about.categories}
        return (
            recipe
            | data
            | {"clouds": len(self.training_set.examples), "processes": self.processes.size}
        )

    def save(self, path: Path) -> None:
        tensors: dict[str, torch.Tensor] = {}
        for prefix, model in (("current", self.model), ("averaged", self.averaged)):
            tensors |= {f"{prefix}/{name}": t for name, t in model.network.state_dict().items()}
        for number, optimizer in enumerate(self.optimizers):
            for index, state in optimizer.state_dict()["state"].items():
                tensors |= {f"optimizer{number}/{index}/{key}": t for key, t in state.items()}
        header = {"run": self._identity(), "epochs": self.recipe.epochs, "step": self.step}
        header |= {"stage": self.stage}
        header |= {"seconds": self.seconds, "losses": self.losses, "history": self.history}
        save_tensors(path, tensors, CHECKPOINT_KEY, FORMAT_VERSION, header)

    def restore(self, path: Path) -> None:
        tensors, header = load_tensors(path, CHECKPOINT_KEY, FORMAT_VERSION)

        def under(prefix: str) -> dict[str, torch.Tensor]:
            return {k.removeprefix(prefix): t for k, t in tensors.items() if k.startswith(prefix)}

        try:
            identity = self._identity()
            if header["run"].get("labels") == list(map(str, range(len(identity["labels"])))):
                del identity["labels"]  # it began before names were read from the files' headers
            for key, value in identity.items():
                if header["run"].get(key, value) != value:
                    then = header["run"][key]
                    raise FileError(path, f"it is from a run whose {key} was {then}, not {value}")
            self.model.network.load_state_dict(under("current/"))
            self.averaged.network.load_state_dict(under("averaged/"))
            for number, optimizer in enumerate(self.optimizers):
                state: dict[int, dict[str, torch.Tensor]] = {}
                for name, tensor in under(f"optimizer{number}/").items():
                    index, key = name.split("/")
                    state.setdefault(int(index), {})[key] = tensor
                optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
            self.step, self.seconds = header["step"], header["seconds"]
            self.losses, self.history = header["losses"], header["history"]
        except (KeyError, ValueError, RuntimeError) as error:
            raise FileError(path, "a damaged checkpoint: its parts do not fit") from error
