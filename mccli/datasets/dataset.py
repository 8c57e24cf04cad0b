"""Data sets, whatever their layout on disk, and their examples in memory."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mccli import io
from mccli.cloud import PointCloud
from mccli.errors import FileError
from mccli.geometry import Points
from mccli.sampling.surface import Surface

SPLITS = ("train", "val", "test")
VALIDATION_SHARE = 0.1
_COLUMNS = ("points", "labels", "colors", "normals", "returns", "heights")

# For each code that is no label of its own, the labels that it may stand for.
Merged: TypeAlias = Mapping[int, tuple[int, ...]]


def possible_labels(count: int, merged: Merged) -> NDArray[np.bool_]:
    """[codes, labels]: what each label or merged code may stand for."""
    table = np.eye(max([count, *(code + 1 for code in merged)]), count, dtype=np.bool_)
    for code, labels in merged.items():
        table[code, list(labels)] = True
    return table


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
    merged: Merged = field(default_factory=dict)
    label_field: str | None = None  # by default `label`, or else `classification`

    def split(self, name: str) -> list[Entry]:
        return [entry for entry in self.entries if name in (entry.split, "all")]

    def within(self, folder: str) -> "Dataset":
        """Only the clouds under one of its folders, whose own folders are then the groups."""
        root, entries = self.root / folder, []
        for entry in self.entries:
            if entry.path.is_relative_to(root):
                below = [n for n in entry.path.relative_to(root).parts[:-1] if n not in SPLITS]
                entries.append(replace(entry, group=below[0] if below else root.name))
        if not entries:
            raise FileError(root, "the recipe trains on this folder, and it holds no clouds")
        return replace(self, root=root, entries=entries)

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
    """One cloud with its ground truth. A mesh keeps its faces, to be sampled afresh."""

    name: str
    group: str
    points: Points
    labels: NDArray[np.int32] | None = None
    colors: Points | None = None
    normals: Points | None = None
    faces: NDArray[np.int64] | None = None
    returns: NDArray[np.uint8] | None = None
    heights: Points | None = None  # above the ground
    origin: tuple[float, ...] = (0, 0, 0)  # the file's, among the points: where a sweep's sensor is
    up: str | None = None  # once a pose has set it
    merged: Merged = field(default_factory=dict)
    has_units: bool = False  # whether the file declared them, and so the points are in metres
    label_names: Mapping[int, str] = field(default_factory=dict)  # empty if they have none
    has_asprs_labels: bool = False

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.points, self.normals)

    def rows(self, rows: NDArray[np.intp]) -> "Example":
        columns = {name: getattr(self, name) for name in _COLUMNS}
        taken = {k: v.take(rows, axis=0) for k, v in columns.items() if v is not None}
        return replace(self, faces=None, **taken)

    def joined(self, other: "Example") -> "Example":
        """With the other's points too. A column that either lacks is dropped."""
        pairs = {name: (getattr(self, name), getattr(other, name)) for name in _COLUMNS}
        columns: dict[str, Any] = {
            name: None if own is None or added is None else np.concatenate([own, added])
            for name, (own, added) in pairs.items()
        }
        return replace(self, **columns)
