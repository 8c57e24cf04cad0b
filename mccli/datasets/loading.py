"""Reads a data set's files as examples, and checks that they have what a task needs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from mccli.cloud import PointCloud, returns_of
from mccli.datasets.dataset import Dataset, Entry, Example
from mccli.errors import FileError
from mccli.geometry import core_of
from mccli.metric import MetricFrame
from mccli.preprocess.items import UNLABELLED
from mccli.progress import track

LABEL_FIELDS = (
    "label",
    "labels",
    "scalar_label",
    "class",
    "classification",
    "scalar_classification",
)
NO_LABEL_VALUE = 255

# Returns the example as a task can use it, or refuses it.
Check: TypeAlias = Callable[[Example, Dataset], Example]


def anything(example: Example, dataset: Dataset) -> Example:
    return example


def with_labels(example: Example, dataset: Dataset) -> Example:
    if example.labels is None:
        raise FileError(example.name, "it has no 'label' field")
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


def to_example(cloud: PointCloud, name: str, group: str, label_count: int = 0) -> Example:
    """Labels that are negative, NaN, or 255 in a set of fewer labels, mean unlabelled."""
    if not cloud.finite().all():
        cloud = cloud.select(cloud.finite())
    if len(cloud) == 0:
        raise FileError(name, "it has no finite points")
    frame = MetricFrame.of(cloud)
    if frame.metres not in (None, 1) or not frame.is_stored:
        cloud = replace(cloud, xyz=frame.apply(cloud.xyz) * (frame.metres or 1))
    by_lower = {key.lower(): values for key, values in cloud.fields.items()}
    source = next((key for key in LABEL_FIELDS if key in by_lower), "")
    stored = by_lower.get(source)
    labels = None
    if stored is not None:
        if stored.ndim != 1 or stored.dtype.kind not in "fiub":
            raise FileError(name, "its labels are not one number a point")
        values = np.nan_to_num(stored.astype(np.float64), nan=UNLABELLED)
        if (values != values.round()).any() or values.max() > 65535:
            raise FileError(name, "its labels must be whole numbers below 65,536")
        unlabelled = (values < 0) | ((values == NO_LABEL_VALUE) & (label_count <= NO_LABEL_VALUE))
        labels = np.where(unlabelled, UNLABELLED, values).astype(np.int32)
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
        has_asprs_labels=source.endswith("classification"),
    )


def load_examples(
    dataset: Dataset, entries: list[Entry], check: Check, title: str = "Reading"
) -> Iterator[Example]:
    for entry in track(entries, title):
        cloud = entry.read(entry.path)
        yield check(to_example(cloud, str(entry.path), entry.group, len(dataset.labels)), dataset)
