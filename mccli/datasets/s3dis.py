"""S3DIS: `Area_N/room/Annotations/label_N.txt`. Area 5 is the test split, as is usual."""

from pathlib import Path

import numpy as np

from mccli import io
from mccli.cloud import COLOR_FIELDS, PointCloud
from mccli.datasets.dataset import Dataset, Entry
from mccli.errors import FileError

LABELS = [
    *("ceiling", "floor", "wall", "beam", "column", "window", "door"),
    *("table", "chair", "sofa", "bookcase", "board", "clutter"),
]


def _read_room(room: Path) -> PointCloud:
    paths = sorted((room / "Annotations").glob("*.txt"))
    if not paths:
        raise FileError(room, "its Annotations folder is empty")
    pieces = [io.read(path, columns="x,y,z,red,green,blue") for path in paths]
    names = [path.stem.rpartition("_")[0] for path in paths]
    numbers = [LABELS.index(name if name in LABELS else "clutter") for name in names]
    fields = {"label": np.repeat(numbers, [len(piece) for piece in pieces])}
    if all(piece.colors is not None for piece in pieces):
        fields |= {name: np.concatenate([piece[name] for piece in pieces]) for name in COLOR_FIELDS}
    return PointCloud(np.concatenate([piece.xyz for piece in pieces]), fields)


def find(root: Path) -> Dataset:
    rooms = sorted(folder.parent for folder in root.glob("Area_*/*/Annotations"))
    entries = [
        Entry(room, "s3dis", "test" if room.parent.name == "Area_5" else "train", _read_room)
        for room in rooms
    ]
    return Dataset(root, entries, LABELS, up="z")
