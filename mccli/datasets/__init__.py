"""The table of data set layouts. Each module's `find` returns a data set, or None."""

import importlib
from pathlib import Path

from mccli.datasets.dataset import Dataset
from mccli.datasets.folders import single_file
from mccli.errors import FileError

LAYOUTS = ("modelnet_text", "shapenet_part", "s3dis", "scannet", "folders")


def open_dataset(root: Path) -> Dataset:
    """A folder in any of the layouts, or a single file."""
    if not root.exists():
        raise FileError(root, "no such file or folder")
    if not root.is_dir():
        return single_file(root)
    for name in LAYOUTS:  # the most general comes last
        dataset: Dataset | None = importlib.import_module(f"{__name__}.{name}").find(root)
        if dataset and dataset.entries:
            return dataset
    raise FileError(root, "it holds no clouds in a format that mccli reads")
