"""Reads a data set's files as examples, and checks that they have what a task needs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from mccli.cloud import PointCloud, returns_of, usable_rows
from mccli.datasets.dataset import Dataset, Entry, Example
from mccli.datasets.labels import read_labels
from mccli.errors import CloudError, FileError
from mccli.geometry import core_of
from mccli.metric import MetricFrame
from mccli.preprocess.items import UNLABELLED
from mccli.progress import track

# Returns the example as a task can use it, or refuses it.
Check: TypeAlias = Callable[[Example, Dataset], Example]


def anything(example: Example, dataset: Dataset) -> Example:
    return example


def with_labels(example: Example, dataset: Dataset) -> Example:
    if example.labels is None:
        raise FileError(example.name, f"it has no '{dataset.label_field or 'label'}' field")
    if dataset.labels and example.labels.max() >= len(dataset.labels):
        highest = example.labels[~np.isin(example.labels, list(dataset.merged))].max(initial=0)
        if highest >= len(dataset.labels):
            cause = f"it has the label {highest}, but labels.txt names"
            raise FileError(example.name, f"{cause} only {len(dataset.labels)}")
    return replace(example, merged=dataset.merged)


def with_part_labels(example: Example, dataset: Dataset) -> Example:
    """A point with a merged label counts as unlabelled."""
    example = with_labels(example, dataset)
    assert example.labels is not None
    is_merged = np.isin(example.labels, list(dataset.merged))
    return replace(example, labels=np.where(is_merged, UNLABELLED, example.labels))


def with_normals(example: Example, dataset: Dataset) -> Example:
    if example.faces is None and example.surface.stored_normals is None:
        raise FileError(example.name, "it has neither faces nor normals to learn from")
    return example


def to_example(cloud: PointCloud, name: str, group: str, dataset: Dataset) -> Example:
    """In metres and near the origin, without the rows that are not finite or are withheld."""
    try:
        usable = usable_rows(cloud, f"left out of {name}")
    except CloudError as error:
        raise FileError(name, str(error)) from error
    if not usable.all():
        cloud = cloud.select(usable)
    frame = MetricFrame.of(cloud)
    if frame.metres not in (None, 1) or not frame.is_stored:
        cloud = replace(cloud, xyz=frame.apply(cloud.xyz) * (frame.metres or 1))
    labels, names, are_classes = read_labels(cloud, dataset, name)
    is_exact = cloud.metadata.coordinate_type == "float32" and np.abs(cloud.xyz[0]).max() < 100
    middle = np.zeros(3) if is_exact else core_of(cloud.xyz)[0]
    return Example(
        name,
        group,
        (cloud.xyz - middle).astype(np.float32),
        labels,
        cloud.colors,
        cloud.normals,
        cloud.faces if cloud.is_mesh else None,
        returns_of(cloud),
        origin=tuple(-middle),
        has_units=frame.metres is not None,
        label_names=names,
        has_asprs_labels=are_classes,
    )


def load_examples(
    dataset: Dataset, entries: list[Entry], check: Check, title: str = "Reading"
) -> Iterator[Example]:
    for entry in track(entries, title):
        cloud = entry.read(entry.path)
        yield check(to_example(cloud, str(entry.path), entry.group, dataset), dataset)
