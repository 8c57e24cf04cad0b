"""ScanNet: `scans/sceneNNNN_NN/*_vh_clean_2.labels.ply`, with the benchmark's 20 classes.

The lists `scannetv2_train.txt` and its like set the splits if they lie in the root.
"""

from pathlib import Path

import numpy as np

from mccli import io
from mccli.cloud import COLOR_FIELDS, PointCloud
from mccli.datasets.dataset import SPLITS, Dataset, Entry
from mccli.datasets.folders import read_lines
from mccli.errors import FileError
from mccli.preprocess.items import UNLABELLED

# By NYU40 number.
CLASSES = {
    **dict(enumerate(("wall", "floor", "cabinet", "bed", "chair", "sofa", "table", "door"), 1)),
    **dict(enumerate(("window", "bookshelf", "picture", "counter"), 9)),
    14: "desk",
    16: "curtain",
    24: "refrigerator",
    28: "shower curtain",
    33: "toilet",
    34: "sink",
    36: "bathtub",
    39: "other furniture",
}


def _read_scene(path: Path) -> PointCloud:
    labelled = io.read(path)
    if "label" not in labelled:
        raise FileError(path, "it has no 'label' field")
    labels = np.full(len(labelled), UNLABELLED)
    for ours, theirs in enumerate(CLASSES):
        labels[labelled["label"] == theirs] = ours
    fields = {"label": labels}
    # The labelled mesh is painted by label. The true colours are in its twin.
    twin = path.with_name(path.name.replace(".labels", ""))
    if twin.is_file() and len(photographed := io.read(twin)) == len(labelled):
        fields |= {name: photographed[name] for name in COLOR_FIELDS if name in photographed}
    return PointCloud(labelled.xyz, fields)


def find(root: Path) -> Dataset:
    pattern = "scene*/*_vh_clean_2.labels.ply"
    splits = {name: s for s in SPLITS for name in read_lines(root / f"scannetv2_{s}.txt")}
    entries = [
        Entry(path, "scannet", splits.get(path.parent.name, "train"), _read_scene)
        for path in sorted([*root.glob(pattern), *root.glob(f"scans/{pattern}")])
    ]
    return Dataset(root, entries, list(CLASSES.values()), up="z")
