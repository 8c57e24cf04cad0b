"""Data sets, whatever their layout on disk, and their examples in memory."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mccli import io
from mccli.cloud import Column, PointCloud
from mccli.errors import FileError
from mccli.geometry import Points, core_of
from mccli.sampling.surface import Surface
from mccli.tasks.items import UNLABELLED

SPLITS = ("train", "val", "test")
VALIDATION_SHARE = 0.1
LABEL_FIELDS = (
    "label",
    "labels",
    "scalar_label",
    "class",
    "classification",
    "scalar_classification",
)
NO_LABEL_VALUE = 255


@dataclass(frozen=True)
class Entry:
    path: Path
    group: str  # a class, a category, or a source of scenes
    split: str
    read: Callable[[Path], PointCloud] = io.read


@dataclass(frozen=True)
class Dataset:
    root: Path
    entries: list[Entry]
    labels: list[str] = field(default_factory=list)  # the names of the values of `label`
    up: str | None = None  # where the layout fixes it

    def split(self, name: str) -> list[Entry]:
        return [entry for entry in self.entries if name in (entry.split, "all")]

    def with_validation(self) -> "Dataset":
        """Hold out a tenth of each group if nothing is. File names decide, so it is repeatable."""
        if self.split("val"):
            return self
        held_out: set[Path] = set()
        for group in {entry.group for entry in self.entries}:
            paths = [entry.path for entry in self.split("train") if entry.group == group]
            paths.sort(key=lambda path: zlib.crc32(path.name.encode(errors="replace")))
            held_out.update(paths[: max(len(paths) > 1, round(VALIDATION_SHARE * len(paths)))])
        entries = [replace(e, split="val") if e.path in held_out else e for e in self.entries]
        return replace(self, entries=entries)


@dataclass(frozen=True)
class Example:
    """One cloud with its answers. A mesh keeps its faces, to be sampled afresh."""

    name: str
    group: str
    points: Points
    labels: NDArray[np.int32] | None = None
    colors: Points | None = None
    normals: Points | None = None
    faces: NDArray[np.int64] | None = None

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.points, self.normals)

    def rows(self, rows: NDArray[np.intp]) -> "Example":
        columns: tuple[Column | None, ...] = (self.labels, self.colors, self.normals)
        labels, colors, normals = (None if c is None else c.take(rows, axis=0) for c in columns)
        return Example(
            self.name, self.group, self.points.take(rows, axis=0), labels, colors, normals
        )


def to_example(cloud: PointCloud, name: str, group: str, label_count: int = 0) -> Example:
    """Labels that are negative, NaN, or 255 in a set of fewer labels, mean unlabelled."""
    if not cloud.finite().all():
        cloud = cloud.select(cloud.finite())
    if len(cloud) == 0:
        raise FileError(name, "it has no finite points")
    by_lower = {key.lower(): values for key, values in cloud.fields.items()}
    stored = next((by_lower[key] for key in LABEL_FIELDS if key in by_lower), None)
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
    points = cloud.xyz if is_exact else cloud.xyz - core_of(cloud.xyz)[0]
    faces = cloud.faces if cloud.is_mesh else None
    return Example(
        name, group, points.astype(np.float32), labels, cloud.colors, cloud.normals, faces
    )
