"""A training run from start to model file: time limits, interruptions and checkpoints."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import torch

from mccli import progress
from mccli.errors import FileError, MccliError
from mccli.nn.networks import NETWORKS
from mccli.progress import log
from mccli.tasks.loading import choose_device
from mccli.tasks.model import Description, Model
from mccli.training import curves
from mccli.training.calibration import calibrated
from mccli.training.course import Course, load_examples
from mccli.training.dataset import Dataset, Example
from mccli.training.normal_course import NormalCourse
from mccli.training.recipe import Recipe
from mccli.training.scoring import Conditions, Scores, headline, score
from mccli.training.team import join_team
from mccli.training.trainer import Trainer

CHECKPOINT_SECONDS = 30
# The most validation clouds: after an epoch, and for calibrating at the end.
VALIDATION_CLOUDS = {
    "classify": (200, 700),
    "parts": (150, 700),
    "rooms": (8, 60),
    "normals": (6, 16),
}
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


def _new_model(about: Description, seed: int, start_from: Model | None) -> Model:
    torch.manual_seed(seed)
    try:
        network = about.build()
    except (TypeError, ValueError) as error:
        raise MccliError(
            f"the network '{about.network}' does not take these options: {error}"
        ) from error
    if start_from is not None:
        old = start_from.description
        same_labels = (old.labels, old.categories) == (about.labels, about.categories)
        fresh = () if same_labels else network.label_layers
        weights = {
            k: t for k, t in start_from.network.state_dict().items() if not k.startswith(fresh)
        }
        try:
            network.load_state_dict(weights, strict=False)
        except RuntimeError as error:
            raise FileError(
                start_from.name, "its network differs from the one to be trained"
            ) from error
    return Model(about, network)


def _validation(dataset: Dataset, recipe: Recipe) -> list[Example]:
    entries = dataset.split("val")
    rows = np.random.default_rng(0).permutation(len(entries))[: VALIDATION_CLOUDS[recipe.task][1]]
    return list(load_examples(dataset, [entries[row] for row in rows], recipe.task))


def make_course(
    dataset: Dataset, recipe: Recipe, scenes: Dataset | None = None
) -> Course | NormalCourse:
    if recipe.network not in NETWORKS[recipe.task]:
        known = ", ".join(NETWORKS[recipe.task])
        raise MccliError(f"{recipe.task} has the networks {known}, not '{recipe.network}'")
    if recipe.network != "default":
        recipe = replace(recipe, any_pose=False)  # the paper's networks cannot tell which way is up
    if scenes and not (recipe.any_pose and recipe.task in ("classify", "parts")):
        raise MccliError(
            "only the default networks for classify and parts can learn to tell scenes"
        )
    if (recipe.task, recipe.network) == ("normals", "default"):
        return NormalCourse(dataset, recipe)
    return Course(dataset, recipe, scenes)


class _Journal:
    """Closes each epoch: validates, logs, and keeps the checkpoint fresh."""

    def __init__(self, trainer: Trainer, validation: list[Example], files: RunFiles) -> None:
        self.trainer, self.files = trainer, files
        self.validation = validation[: VALIDATION_CLOUDS[trainer.recipe.task][0]]
        self.headline = headline(trainer.model.description)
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


def train(
    dataset: Dataset,
    recipe: Recipe,
    files: RunFiles,
    *,
    scenes: Dataset | None = None,
    start_from: Model | None = None,
    minutes: float | None = None,
    least_steps: int = 0,
    resume: bool = False,
    device: str = "auto",
) -> Outcome | None:
    """Train until the recipe ends or the time is up, and write the model either way.

    An interrupt leaves a checkpoint and raises KeyboardInterrupt. Under `torchrun`, only the
    first process writes files and gets an outcome.
    """
    dataset, target = dataset.with_validation(), choose_device(device)
    course = make_course(dataset, recipe, scenes)
    if course.recipe.epochs * course.batches_per_epoch < least_steps:
        course.recipe = replace(course.recipe, epochs=-(-least_steps // course.batches_per_epoch))
        course.description.recipe = asdict(course.recipe)
    model = _new_model(course.description, recipe.seed, start_from)
    model.network.to(target)
    with join_team(target) as team:
        trainer = Trainer(course, model, team)
        if resume and files.checkpoint.exists():
            trainer.restore(files.checkpoint)
            log.info("resuming at step %d", trainer.step)
        validation = _validation(dataset, recipe) if team.leads else []
        journal = _Journal(trainer, validation, files) if team.leads else None
        if journal:
            journal.save()  # an unwritable folder shows now, not after an hour
            sizes = len(course.examples), len(dataset.split("val")), trainer.total_steps
            log.info("%d training and %d validation clouds, %d steps, %s up", *sizes, recipe.up)
        interrupted = _steps(trainer, journal, minutes)
    if journal:
        journal.save()
    if interrupted:
        log.info("stopped at step %d: --resume goes on from here", trainer.step)
        raise KeyboardInterrupt
    if journal is None:
        return None
    result, scores = calibrated(trainer.averaged, course.examples, validation)
    result.save(files.model)
    journal.record(scores)
    curves.plot_curves(trainer.history, journal.headline, files.curves)
    return Outcome(trainer.step, trainer.total_steps, scores)


def _steps(trainer: Trainer, journal: _Journal | None, minutes: float | None) -> bool:
    """Returns whether a signal cut them short."""
    deadline = time.monotonic() + 60 * minutes if minutes else np.inf
    display = progress.display.get() if journal else progress.no_display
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
            if journal:
                journal.after_step()
    return asked.is_set()
