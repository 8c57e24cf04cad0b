"""A small data set of generated shapes, held in memory."""

from functools import partial
from pathlib import Path

import numpy as np

from mccli.cloud import PointCloud
from mccli.datasets.dataset import Dataset, Entry
from mccli.synthetic.shapes import shape_mesh
from mccli.training.task_registry import task_of


def _read(shape: str, seed: int, labels: list[str], path: Path) -> PointCloud:
    mesh = shape_mesh(shape, seed)
    numbers = [
        labels.index(name) if name in labels else -1 for name in mesh.metadata.label_names.values()
    ]
    return PointCloud(mesh.xyz, {"label": np.array(numbers)[mesh["label"]]}, mesh.faces)


def generated_dataset(task: str, each: int, labels: list[str] | None = None) -> Dataset:
    """`each` meshes of each kind, labelled with a model's `labels` if they are given."""
    shapes = task_of(task).shapes
    labels = labels or [
        name for shape in shapes for name in shape_mesh(shape).metadata.label_names.values()
    ]
    entries = [
        Entry(Path(f"{shape}_{seed}"), shape, "train", partial(_read, shape, seed, labels))
        for shape in shapes
        for seed in range(each)
    ]
    return Dataset(Path("generated shapes"), entries, labels, up="z")
