"""Scores a model on a folder of data."""

from pathlib import Path
from typing import Any

from mccli.errors import FileError
from mccli.tasks.loading import ModelLike, load_model
from mccli.training.course import load_examples
from mccli.training.layouts import open_dataset
from mccli.training.scoring import Conditions, Scores, score


def evaluate(
    model: ModelLike,
    data: Path,
    *,
    split: str | None = None,
    device: str = "auto",
    up: str | None = None,
    **conditions: Any,
) -> Scores:
    """`conditions` are the fields of `Conditions`."""
    network, dataset = load_model(model, device), open_dataset(data)
    about = network.description
    if split is None:
        split = "all" if len({entry.split for entry in dataset.entries}) == 1 else "test"
    else:
        dataset = dataset.with_validation()
    if not dataset.split(split):
        raise FileError(data, f"it has no {split} split; choose another with --split")
    if dataset.labels and about.labels and len(dataset.labels) != len(about.labels):
        raise FileError(
            data, f"it has {len(dataset.labels)} labels, and the model {len(about.labels)}"
        )
    chosen = Conditions(up=up or dataset.up, **conditions)
    scores = score(
        network, load_examples(dataset, dataset.split(split), about.task, "Scoring"), chosen
    )
    heading = {"model": network.name, "task": about.task, "file": str(data), "split": split}
    return heading | {"protocol": chosen.protocol, "pose": chosen.pose} | scores
