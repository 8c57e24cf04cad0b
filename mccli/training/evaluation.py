"""Scores a model on a folder of data."""

from pathlib import Path
from typing import Any

from mccli.errors import FileError
from mccli.tasks.loading import ModelLike, load_model
from mccli.tasks.segment import first_asked
from mccli.training.course import load_examples
from mccli.training.layouts import open_dataset
from mccli.training.recipe import TASKS
from mccli.training.scoring import Conditions, Scores, choices, score


def evaluate(
    model: ModelLike,
    data: Path,
    *,
    split: str | None = None,
    device: str = "auto",
    up: str | None = None,
    unlabelled: bool = False,
    **conditions: Any,
) -> Scores:
    """`conditions` are the fields of `Conditions`. The model "auto" implies `unlabelled`."""
    is_auto = model == "auto"
    tasks = ("classify", "parts", "rooms") if unlabelled else TASKS
    network, dataset = load_model(first_asked(model), device, tasks), open_dataset(data)
    about = network.description
    if split is None:
        split = "all" if len({entry.split for entry in dataset.entries}) == 1 else "test"
    else:
        dataset = dataset.with_validation()
    if not dataset.split(split):
        raise FileError(data, f"it has no {split} split; choose another with --split")
    chosen, entries = Conditions(up=up or dataset.up, **conditions), dataset.split(split)
    if unlabelled or is_auto:
        examples = load_examples(dataset, entries, None, "Scoring")
        scores = choices.score(model, about, examples, chosen, device)
    elif dataset.labels and about.labels and len(dataset.labels) != len(about.labels):
        raise FileError(
            data, f"it has {len(dataset.labels)} labels, and the model {len(about.labels)}"
        )
    else:
        scores = score(network, load_examples(dataset, entries, about.task, "Scoring"), chosen)
    name = "auto" if is_auto else network.name
    heading = {"model": name, "task": about.task, "file": str(data), "split": split}
    return heading | {"protocol": chosen.protocol, "pose": chosen.pose} | scores
