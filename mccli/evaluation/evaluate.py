"""Scores a model on a folder of data, or on one file."""

from collections.abc import Collection
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from mccli import bundled
from mccli.datasets import open_dataset
from mccli.datasets.dataset import Dataset, Entry
from mccli.datasets.labels import with_label_field
from mccli.datasets.loading import (
    anything,
    load_examples,
    with_labels,
    with_normals,
    with_part_labels,
)
from mccli.errors import FileError, warn
from mccli.evaluation import classes, locating, normals, parts, routing, scenes
from mccli.evaluation import indoor_normals as rooms
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.corruptions import OBJECTS, corrupted
from mccli.evaluation.metrics import Scores
from mccli.evaluation.scene_corruptions import corrupted_scene
from mccli.evaluation.stacking import stacked
from mccli.evaluation.temperature import Evidence
from mccli.geometry import to_z_up
from mccli.inference.routing import MODELS
from mccli.model.file import Model
from mccli.model.loading import ModelLike, load_model
from mccli.transforms.augment import transformed

# For each task: the check of its examples, and its scorer.
SCORERS = {
    "classify": (anything, classes.score),
    "parts": (with_part_labels, parts.score),
    "scenes": (with_labels, scenes.score),
    "normals": (with_normals, normals.score),
    "locator": (anything, locating.score),
}
# The conditions that only some tasks have.
OWN_CONDITIONS = {
    "support": ("classify", "parts", "locator"),
    "strays": ("classify", "parts", "locator", "scenes"),
    "by_prefix": ("classify",),
} | dict.fromkeys(
    ("density", "half_rings", "crop", "storeys", "stacking", "mirrored", "glass", "slope"),
    ("scenes",),
)


def _refuse_unsuited(conditions: Conditions, network: Model) -> None:
    """A score under a condition that was never applied would mislead."""
    for name, tasks in OWN_CONDITIONS.items():
        is_given = getattr(conditions, name) != getattr(Conditions, name)
        if is_given and network.description.family not in tasks:
            option = name.replace("_", "-")
            named = " and ".join(task for task in tasks if task != "locator")
            raise FileError(network.name, f"--{option} is for {named} only")


def _is_named(entry: Entry, pattern: str) -> bool:
    return entry.group == pattern or fnmatchcase(entry.path.stem, pattern)


def _entries(dataset: Dataset, split: str, without: Collection[str]) -> list[Entry]:
    entries = dataset.split(split)
    for pattern in without:
        if not any(_is_named(entry, pattern) for entry in dataset.entries):
            raise FileError(dataset.root, f"it has no group '{pattern}', and no file of that name")
        entries = [entry for entry in entries if not _is_named(entry, pattern)]
    if not entries:
        raise FileError(dataset.root, f"it has no {split} split; choose another with --split")
    return entries


def _begin_alike(first: list[str], second: list[str]) -> bool:
    """Labels keep their numbers, so one list may be the other with later ones added."""
    shared = min(len(first), len(second))
    return shared > 1 and first[:shared] == second[:shared]


def _count_choices(
    network: Model, dataset: Dataset, entries: list[Entry], conditions: Conditions, device: str
) -> tuple[str, Scores]:
    """For the router, data with a bundled network's labels is posed as that network's would be."""
    right, like = None, network
    if network.description.task in bundled.names_for("choice"):
        candidates = [load_model(name, device) for name in bundled.names_for("parts", "scenes")]
        right = next(
            (c.name for c in candidates if _begin_alike(c.description.labels, dataset.labels)), None
        )
        like = load_model(right or "parts", device)
    _refuse_unsuited(conditions, like)
    about = like.description
    posing = scenes.POSING if about.family == "scenes" else OBJECTS
    examples = load_examples(dataset, entries, anything, "Scoring")
    posed = (
        corrupted(
            example if posing.is_object else corrupted_scene(example, conditions, about),
            conditions,
            about,
            posing,
        )
        for example in stacked(examples, conditions, about)
    )
    return about.task, routing.count(network, posed, conditions, device, right)


def evaluate(
    model: ModelLike,
    data: Path,
    *,
    split: str | None = None,
    without: Collection[str] = (),
    clouds: int | None = None,
    device: str = "auto",
    up: str | None = None,
    unlabelled: bool = False,
    indoors: bool = False,
    label_field: str | None = None,
    **conditions: Any,
) -> Scores:
    """`conditions` are the fields of `Conditions`. The model "auto" implies `unlabelled`."""
    tasks = ("normals",) if indoors else ("classify", *MODELS) if unlabelled else bundled.NAMES
    network = load_model(model, device, tasks)
    about, dataset = network.description, open_dataset(data)
    if split is None:
        split = "all" if len({entry.split for entry in dataset.entries}) == 1 else "test"
    else:
        dataset = dataset.with_validation()
    entries = _entries(dataset, split, without)
    if clouds and clouds < len(entries):
        entries = [entries[number * len(entries) // clouds] for number in range(clouds)]
    are_scenes = about.family == "scenes" and not unlabelled
    dataset = with_label_field(dataset, entries, label_field, are_scenes)
    chosen, task = Conditions(up=up or dataset.up, **conditions), about.task
    if unlabelled or task in bundled.names_for("choice"):
        task, scores = _count_choices(network, dataset, entries, chosen, device)
    elif indoors:
        _refuse_unsuited(chosen, network)
        examples = load_examples(dataset, entries, with_labels, "Scoring")
        upright = (transformed(example, to_z_up(chosen.up or "z")) for example in examples)
        scores = rooms.score(network, upright, dataset.labels, chosen.seed)
    else:
        _refuse_unsuited(chosen, network)
        check, score = SCORERS[about.family]
        examples = load_examples(dataset, entries, check, "Scoring")
        scores = score(network, examples, chosen, Evidence())
    if missing := scores.get("missing_labels"):
        warn(f"{data}: {network.name} has no label for {', '.join(missing)}: scored as missed")
    heading = {"model": network.name, "task": task, "file": str(data), "split": split}
    heading |= {"protocol": chosen.protocol, "sampling": chosen.sampling, "pose": chosen.pose}
    return heading | scores
