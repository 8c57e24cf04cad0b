"""Which field of a file holds its labels, and what their numbers mean."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mccli import asprs
from mccli.cloud import PointCloud
from mccli.datasets.dataset import Dataset, Entry
from mccli.errors import FileError, plural, warn
from mccli.preprocess.items import UNLABELLED
from mccli.progress import track

LABEL_FIELDS = ("label", "labels", "class")
CLASS_FIELD = "classification"
NO_LABEL_VALUE = 255

VEGETATION = (asprs.LOW_VEGETATION, asprs.MEDIUM_VEGETATION, asprs.HIGH_VEGETATION)
NOISE = (asprs.LOW_NOISE, asprs.HIGH_NOISE)
CLASS_NAMES = {code: asprs.NAMES.get(code, f"class {code}") for code in range(256)}
_CODES = {name: (code,) for code, name in CLASS_NAMES.items()} | {
    "vegetation": VEGETATION,
    "noise": NOISE,
    "sidewalk": (asprs.GROUND,),
    "terrain": (asprs.GROUND,),
    "wire": (14,),
    "tower": (15,),
    "other": (asprs.UNCLASSIFIED,),
}


def plain_name(name: str) -> str:
    return name.lower().replace("_", " ")


def usual_codes(name: str) -> tuple[int, ...]:
    """The ASPRS classes that a label of this name stands for, if it is a usual one."""
    return _CODES.get(plain_name(name), ())


def find_field(cloud: PointCloud, *names: str) -> str | None:
    """The first of these that the cloud has, in any case, or as CloudCompare spells it."""
    own = {key.lower(): key for key in cloud.fields}
    spellings = (prefix + name.lower() for name in names for prefix in ("", "scalar_"))
    return next((own[name] for name in spellings if name in own), None)


def _numbers(cloud: PointCloud, field: str, file: object) -> NDArray[np.int32]:
    stored = cloud.fields[field]
    if stored.ndim != 1 or stored.dtype.kind not in "fiub":
        raise FileError(file, "its labels are not one number a point")
    values = np.nan_to_num(stored.astype(np.float64), nan=UNLABELLED)
    if (values != values.round()).any() or values.max(initial=0) > 65535:
        raise FileError(file, "its labels must be whole numbers below 65,536")
    return values.clip(min=UNLABELLED).astype(np.int32)


def _follows_asprs(names: Sequence[str]) -> bool:
    """Whether a labels.txt has ground, and every other usual name, at its ASPRS code."""
    usual = {number: codes for number, name in enumerate(names) if (codes := usual_codes(name))}
    return asprs.GROUND in usual and all(number in codes for number, codes in usual.items())


def read_labels(
    cloud: PointCloud, dataset: Dataset, file: str
) -> tuple[NDArray[np.int32] | None, Mapping[int, str], bool]:
    """Each point's label, the labels' names if they have any, and whether they are ASPRS classes.

    Negative labels, NaN, class 0, and 255 where nothing names it, mean unlabelled.
    """
    wanted = [dataset.label_field] if dataset.label_field else [*LABEL_FIELDS, CLASS_FIELD]
    field = find_field(cloud, *wanted)
    if field is None:
        return None, {}, False
    labels, listed = _numbers(cloud, field, file), dict(enumerate(dataset.labels))
    are_classes = field == find_field(cloud, CLASS_FIELD)
    if are_classes and (not listed or _follows_asprs(dataset.labels)):
        if labels.max() not in range(UNLABELLED, len(CLASS_NAMES)):
            raise FileError(file, f"a LAS class is at most 255, not {labels.max()}")
        labels[(labels == 0) | (labels == NO_LABEL_VALUE)] = UNLABELLED
        return labels, listed or CLASS_NAMES, True
    in_header = cloud.metadata.label_names if field == find_field(cloud, "label") else {}
    names = listed or in_header
    if NO_LABEL_VALUE not in names:
        labels[labels == NO_LABEL_VALUE] = UNLABELLED
    return labels, names, False


def _disagreeing(
    labels: NDArray[np.int32], classes: NDArray[np.int32], names: Mapping[int, str]
) -> int:
    """How many points have a class that their label does not stand for."""
    if classes.max(initial=0) <= asprs.UNCLASSIFIED:  # nobody has classified this file
        return 0
    # Height alone decides among the classes of vegetation, and among those of noise.
    for family in (VEGETATION, NOISE):
        classes = np.where(np.isin(classes, family), family[0], classes)
    count = 0
    for label in np.unique(labels[labels >= 0]).tolist():
        own = classes[(labels == label) & (classes > 0)]
        codes = usual_codes(names.get(label, ""))
        codes = next((family for family in (VEGETATION, NOISE) if set(codes) & set(family)), codes)
        # A label of no usual name is taken to stand for its commonest class.
        agreeing = np.isin(own, codes).sum() if codes else np.bincount(own).max(initial=0)
        count += len(own) - int(agreeing)
    return count


def _by_classes(dataset: Dataset) -> Dataset:
    """Of files with both fields. Their labels.txt is about `label`, unless it lists classes."""
    if not _follows_asprs(dataset.labels):
        dataset = replace(dataset, labels=[], merged={})
    return replace(dataset, label_field=CLASS_FIELD)


def with_label_field(
    dataset: Dataset, entries: list[Entry], field: str | None, are_scenes: bool
) -> Dataset:
    """Settle, for all these files alike, whether `label` or `classification` is the truth.

    Someone who corrects the classes in our output leaves its `label` stale. So scenes use their
    classes if the two disagree in any file, or if some files have nothing else.
    """
    if field:
        cloud = entries[0].read(entries[0].path)
        found = find_field(cloud, field)
        is_classes = found is not None and found == find_field(cloud, CLASS_FIELD)
        if is_classes and find_field(cloud, *LABEL_FIELDS):
            return _by_classes(dataset)
        return replace(dataset, label_field=field)
    lacks_labels = has_both = False
    for entry in track(entries if are_scenes else [], "Checking labels"):
        cloud = entry.read(entry.path)
        label, classes = find_field(cloud, *LABEL_FIELDS), find_field(cloud, CLASS_FIELD)
        names = cloud.metadata.label_names
        if dataset.labels and not (label and classes and names):  # not our output
            if classes and not label and not _follows_asprs(dataset.labels):
                warn(f"{entry.path}: labels.txt names its classes, so they are not read as ASPRS's")
            return dataset
        lacks_labels |= bool(classes and not label)
        if not (label and classes):
            continue
        has_both = True
        labels, codes = (_numbers(cloud, own, entry.path) for own in (label, classes))
        if count := _disagreeing(labels, codes, names):
            warn(
                f"{entry.path}: '{label}' and '{classes}' disagree on {plural(count, 'point')}: "
                f"using '{classes}' in every file; --label-field {label} uses the other"
            )
            return _by_classes(dataset)
    return _by_classes(dataset) if lacks_labels and has_both else dataset
