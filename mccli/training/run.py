"""A training run from start to model file: time limits, interruptions and checkpoints."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mccli import progress
from mccli.datasets.dataset import Dataset, Example
from mccli.datasets.loading import load_examples
from mccli.errors import FileError
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.metrics import Scores
from mccli.model.device import choose_device
from mccli.model.file import Description, Model
from mccli.model.loading import load_model
from mccli.progress import log
from mccli.training import curves
from mccli.training.calibration import calibrated
from mccli.training.distributed import ProcessGroup, join_processes
from mccli.training.fine_tuning import inherit_weights
from mccli.training.recipe import Recipe
from mccli.training.task_registry import make_training_set, score, task_of
from mccli.training.trainer import Trainer, as_begun, stage_reached

CHECKPOINT_SECONDS = 30
# Epochs go unvalidated when that would take more than this share of the time.
VALIDATION_SHARE = 0.08


@dataclass(frozen=True)
class RunFiles:
    model: Path

    def _beside(self, ending: str) -> Path:
        return self.model.with_name(self.model.name.removesuffix(".safetensors") + ending)

    @property
    def checkpoint(self) -> Path:
        return self._beside(".checkpoint")

    @property
    def metrics(self) -> Path:
        return self._beside(".metrics.jsonl")

    @property
    def curves(self) -> Path:
        return self._beside(".curves.png")

    def refuse_existing(self) -> None:
        # Under torchrun the first process may already have written them when the others look.
        for path in (self.model, self.checkpoint) if os.environ.get("RANK", "0") == "0" else ():
            if path.exists():
                advice = "--resume or --overwrite" if self.checkpoint.exists() else "--overwrite"
                raise FileError(path, f"it exists; use {advice}")


@dataclass(frozen=True)
class Outcome:
    step: int
    total_steps: int
    scores: Scores
    stage: int = 1  # the one that the steps are of, from 1
    stages: int = 1

    @property
    def is_finished(self) -> bool:
        return self.step >= self.total_steps and self.stage == self.stages


@contextmanager
def _deferred_signals() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM lets the step finish. A second acts at once."""
    asked = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if is_main
    }

    def note(number: int, frame: object) -> None:
        asked.set()
        signal.signal(number, before[signal.Signals(number)])

    for number in before:
        signal.signal(number, note)
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _new_model(about: Description, recipe: Recipe, start_from: Model | None) -> Model:
    torch.manual_seed(recipe.seed)
    model = Model(about, about.build())
    if recipe.locator and about.finds_object and model.finds_pose:
        model.locator = load_model(recipe.locator, "cpu", ("locator",))
        about.locator_needs_support = recipe.locator_needs_support
    if start_from is not None:
        inherit_weights(model, start_from)
    return model


def _validation(dataset: Dataset, recipe: Recipe) -> list[Example]:
    entries, task = dataset.split("val"), task_of(recipe.task)
    rows = np.random.default_rng(0).permutation(len(entries))[: task.validation_clouds[1]]
    return list(load_examples(dataset, [entries[row] for row in rows], task.check))


class _Monitor:
    """Closes each epoch: validates, logs, and keeps the checkpoint fresh."""

    def __init__(self, trainer: Trainer, validation: list[Example], files: RunFiles) -> None:
        self.trainer, self.files = trainer, files
        task = task_of(trainer.recipe.task)
        self.validation = validation[: task.validation_clouds[0]]
        self.headline = task.headline(trainer.model.description)
        self._validate_after = self._saved = time.monotonic()

    def after_step(self) -> None:
        trainer, start = self.trainer, time.monotonic()
        if trainer.step % trainer.steps_per_epoch == 0 and trainer.step < trainer.total_steps:
            scores = {}
            if self.validation and start >= self._validate_after:
                scores = score(trainer.averaged, self.validation, Conditions(orient=False))
                self._validate_after = start + (time.monotonic() - start) / VALIDATION_SHARE
            self.record(scores)
        if start - self._saved > CHECKPOINT_SECONDS:
            self.save()

    def record(self, scores: Scores) -> None:
        trainer = self.trainer
        entry = {"epoch": round(trainer.step / trainer.steps_per_epoch, 3), "step": trainer.step}
        entry["seconds"] = round(trainer.seconds, 1)
        if trainer.stage:
            entry["stage"] = trainer.stage + 1
        if trainer.losses:
            entry["loss"] = round(float(np.mean(trainer.losses)), 4)
        if scores:
            entry[f"val_{self.headline}"] = scores[self.headline]
        trainer.history.append(entry)
        trainer.losses = []
        log.info("  ".join(f"{key} {value:g}" for key, value in entry.items()))
        curves.write_log(trainer.history, self.files.metrics)

    def save(self) -> None:
        self.trainer.save(self.files.checkpoint)
        self._saved = time.monotonic()


@dataclass
class _Run:
    """What the stages of one `train` share."""

    dataset: Dataset
    scenes: Dataset | None
    files: RunFiles
    processes: ProcessGroup
    device: torch.device
    seconds_left: float
    least_steps: int
    history: list[dict[str, Any]] = field(default_factory=list)

    def stage(
        self, recipe: Recipe, number: int, parent: Model | None, resume: bool
    ) -> tuple[Trainer, Scores]:
        dataset = self.dataset.within(recipe.folder) if recipe.folder else self.dataset
        dataset, files = dataset.with_validation(), self.files
        recipe = as_begun(recipe, files.checkpoint) if resume else recipe
        training_set = make_training_set(dataset, recipe, self.scenes)
        if training_set.recipe.epochs * training_set.batches_per_epoch < self.least_steps:
            epochs = -(-self.least_steps // training_set.batches_per_epoch)
            training_set.recipe = replace(training_set.recipe, epochs=epochs)
            training_set.description.recipe = training_set.recipe.recorded()
        model = _new_model(training_set.description, recipe, parent)
        model.network.to(self.device)
        trainer = Trainer(training_set, model, self.processes, number)
        trainer.history = self.history
        if resume:
            trainer.restore(files.checkpoint)
            log.info("resuming at step %d", trainer.step)
        validation = _validation(dataset, recipe) if self.processes.leads else []
        monitor = _Monitor(trainer, validation, files) if self.processes.leads else None
        if monitor:
            monitor.save()  # an unwritable folder shows now, not after an hour
            sizes = len(training_set.examples), len(dataset.split("val")), trainer.total_steps
            log.info("%d training and %d validation clouds, %d steps, %s up", *sizes, recipe.up)
        start = time.monotonic()
        interrupted = _steps(trainer, monitor, start + self.seconds_left)
        self.seconds_left -= time.monotonic() - start
        self.history = trainer.history
        if monitor:
            monitor.save()
        if interrupted:
            log.info("stopped at step %d: --resume goes on from here", trainer.step)
            raise KeyboardInterrupt
        if monitor is None:
            return trainer, {}
        result, scores = calibrated(trainer.averaged, training_set.examples, validation)
        result.save(files.model)
        monitor.record(scores)
        curves.plot_curves(trainer.history, monitor.headline, files.curves)
        return trainer, scores


def train(
    dataset: Dataset,
    stages: list[Recipe],
    files: RunFiles,
    *,
    scenes: Dataset | None = None,
    start_from: Model | None = None,
    minutes: float | None = None,
    least_steps: int = 0,
    resume: bool = False,
    device: str = "auto",
) -> Outcome | None:
    """Train until the last stage ends or the time is up, and write the model either way.

    An interrupt leaves a checkpoint and raises KeyboardInterrupt. Under `torchrun`, only the
    first process writes files and gets an outcome.
    """
    target, resume = choose_device(device), resume and files.checkpoint.exists()
    first = stage_reached(files.checkpoint) if resume else 0
    if first >= len(stages):
        cause = f"it is from stage {first + 1} of a recipe, and this run has only {len(stages)}"
        raise FileError(files.checkpoint, cause)
    for recipe in stages[first:]:
        if recipe.folder:
            dataset.within(recipe.folder)  # a missing one shows now
    with join_processes(target) as processes:
        run = _Run(dataset, scenes, files, processes, target, 60 * (minutes or np.inf), least_steps)
        for number in range(first, len(stages)):
            if len(stages) > 1:
                log.info("stage %d of %d", number + 1, len(stages))
            trainer, scores = run.stage(stages[number], number, start_from, resume)
            if trainer.step < trainer.total_steps:
                break
            # So that the run can also go on from the model file that this stage wrote.
            start_from, resume = trainer.averaged.as_stored(), False
    outcome = Outcome(trainer.step, trainer.total_steps, scores, number + 1, len(stages))
    return outcome if processes.leads else None


def _steps(trainer: Trainer, monitor: _Monitor | None, deadline: float) -> bool:
    """Returns whether a signal cut them short."""
    display = progress.display.get() if monitor else progress.no_display
    with (
        _deferred_signals() as asked,
        display("Training", trainer.total_steps - trainer.step) as advance,
    ):
        stop = False
        while trainer.step < trainer.total_steps and not stop:
            start = time.monotonic()
            stop = trainer.advance(asked.is_set() or start > deadline)
            trainer.seconds += time.monotonic() - start
            advance()
            if monitor:
                monitor.after_step()
    return asked.is_set()
