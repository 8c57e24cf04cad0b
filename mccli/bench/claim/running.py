"""Trains and scores the runs that a results file still lacks."""

import copy
import json
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import torch

from mccli.bench.claim.plan import BUDGETS, DENSE_SURVEY, SENSOR, Run
from mccli.datasets import open_dataset
from mccli.datasets.dataset import Dataset, Entry, Example
from mccli.datasets.loading import load_examples
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.confusion import COMMON
from mccli.evaluation.corruptions import corrupted
from mccli.model.file import Model
from mccli.sampling.protocols import PROTOCOLS
from mccli.training.distributed import ProcessGroup
from mccli.training.task_registry import make_training_set, score, task_of
from mccli.training.trainer import Trainer
from mccli.training.training_set import TrainingSet
from mccli.transforms.scanner import density

Result: TypeAlias = dict[str, Any]
CHECKPOINT_STEPS = 50
MOST_OF_A_PLACE = 4  # clouds to score
SCENE_MEASURES = {"aerial": "ground_error", "streets": "common_miou"}


@dataclass(frozen=True)
class _Bench:
    """What the runs of one task share."""

    training_set_for: Callable[[Run], TrainingSet]
    tests: dict[str, list[Example]]  # by protocol, or by survey or sensor


def _spread(entries: list[Entry], most: int) -> list[Entry]:
    count = min(most, len(entries))
    return [entries[number * len(entries) // count] for number in range(count)]


def _shapes(dataset: Dataset, first: Run) -> _Bench:
    """Sampling the meshes takes minutes, so all runs get the same points to choose from."""
    most_trained, most_scored = BUDGETS[first.task].clouds
    training = replace(dataset, entries=_spread(dataset.split("train"), most_trained))
    shared = make_training_set(training, replace(first, seed=0).recipe)
    entries = _spread(dataset.split("test"), most_scored)
    shapes = list(load_examples(dataset, entries, task_of(first.task).check))

    def training_set_for(run: Run) -> TrainingSet:
        training_set, recipe = copy.copy(shared), run.recipe
        training_set.recipe = recipe
        training_set.description = replace(
            shared.description, network=recipe.network, options=recipe.options
        )
        return training_set

    tests = {
        name: [
            corrupted(shape, Conditions(name, "authors"), shared.description) for shape in shapes
        ]
        for name in PROTOCOLS
    }
    return _Bench(training_set_for, tests)


def _scenes(dataset: Dataset, first: Run) -> _Bench:
    """One sensor's training split, against everything of the others and its own other splits."""
    check = task_of(first.task).check
    groups: dict[str, list[Entry]] = {}
    for entry in dataset.entries:
        groups.setdefault(entry.group, []).append(entry)
    trained, tests = list[Entry](), {}
    for name, entries in groups.items():
        clouds = list(load_examples(dataset, entries, check))
        is_dense = min(density(cloud.points) for cloud in clouds) >= DENSE_SURVEY
        is_own = is_dense if first.task == "aerial" else name == SENSOR
        trained += [entry for entry in entries if is_own and entry.split == "train"]
        unseen = _spread([entry for entry in entries if entry not in trained], MOST_OF_A_PLACE)
        if unseen:
            tests[name] = [clouds[entries.index(entry)] for entry in unseen]

    def training_set_for(run: Run) -> TrainingSet:
        training_set = make_training_set(replace(dataset, entries=trained), run.recipe)
        training_set.batches_per_epoch = BUDGETS[run.task].steps
        return training_set

    return _Bench(training_set_for, tests)


def _trained(training_set: TrainingSet, checkpoint: Path) -> Trainer:
    torch.manual_seed(training_set.recipe.seed)
    trainer = Trainer(
        training_set,
        Model(training_set.description, training_set.description.build()),
        ProcessGroup(),
    )
    if checkpoint.exists():
        trainer.restore(checkpoint)
    while trainer.step < trainer.total_steps:
        start = time.process_time()
        trainer.advance()
        trainer.seconds += time.process_time() - start
        if trainer.step % CHECKPOINT_STEPS == 0 or trainer.step == trainer.total_steps:
            trainer.save(checkpoint)
    return trainer


def _result(run: Run, trainer: Trainer, tests: dict[str, list[Example]]) -> Result:
    model = trainer.averaged
    measure = SCENE_MEASURES.get(run.task) or task_of(run.task).headline(model.description)
    scores = {name: score(model, own, Conditions()) for name, own in tests.items()}
    result = asdict(run) | {"measure": measure, "core_seconds": round(trainer.seconds)}
    result["scores"] = {name: own[measure] for name, own in scores.items() if measure in own}
    if run.task == "aerial":
        # Heights above the terrain nearly settle what is ground. Roofs need the convolutions.
        result["building_ious"] = {
            name: building["iou"]
            for name, own in scores.items()
            if (building := own["classes"].get("building")) and building["points"] >= COMMON
        }
    if run.task in SCENE_MEASURES:
        result["densities"] = {
            name: round(float(np.mean([density(cloud.points) for cloud in own])), 2)
            for name, own in tests.items()
        }
    return result


def read_results(path: Path) -> list[Result]:
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    return [json.loads(line) for line in lines]


def run_of(result: Result) -> Run:
    return Run(result["task"], result["method"], result["trained_on"], result["seed"])


def run_missing(
    runs: Iterable[Run], data: Path, results: Path, checkpoints: Path
) -> Iterator[Result]:
    """Each result is added to the file as one line, so processes with other runs can share it."""
    done = {run_of(result) for result in read_results(results)}
    checkpoints.mkdir(parents=True, exist_ok=True)
    for task, group in groupby((run for run in runs if run not in done), lambda run: run.task):
        own, dataset = list(group), open_dataset(data / BUDGETS[task].folder)
        bench = (_scenes if task in SCENE_MEASURES else _shapes)(dataset, own[0])
        for run in own:
            trainer = _trained(bench.training_set_for(run), checkpoints / f"{run.name}.checkpoint")
            result = _result(run, trainer, bench.tests)
            with results.open("a", encoding="utf-8") as file:
                file.write(json.dumps(result) + "\n")
            yield result
