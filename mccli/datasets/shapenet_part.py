"""ShapeNetPart: `synset/name.txt` with normals and labels, or `points/` and `points_label/`."""

import json
from functools import partial
from pathlib import Path

import numpy as np

from mccli import io
from mccli.cloud import PointCloud
from mccli.datasets.dataset import SPLITS, Dataset, Entry
from mccli.datasets.folders import read_lines
from mccli.errors import FileError

# In the order of the labels 0 to 49.
PARTS = {
    "airplane": "body wing tail engine",
    "bag": "handle body",
    "cap": "crown peak",
    "car": "roof hood wheel body",
    "chair": "back seat leg arm",
    "earphone": "cup headband cord",
    "guitar": "head neck body",
    "knife": "blade handle",
    "lamp": "base shade canopy tube",
    "laptop": "keyboard screen",
    "motorbike": "tank seat wheel handlebar light body",
    "mug": "handle body",
    "pistol": "barrel grip trigger",
    "rocket": "body fin nose",
    "skateboard": "wheel deck truck",
    "table": "top leg drawer",
}
LABELS = [f"{category}/{part}" for category, parts in PARTS.items() for part in parts.split()]

_read_with_normals = partial(io.read, columns="x,y,z,nx,ny,nz,label")


def _read_with_seg_file(path: Path, category: str) -> PointCloud:
    """A `.seg` file counts the category's own parts from 1."""
    cloud, seg = io.read(path), path.parent.parent / "points_label" / f"{path.stem}.seg"
    numbers = read_lines(seg)
    if len(numbers) != len(cloud) or not all(map(str.isdecimal, numbers)):
        raise FileError(seg, f"expected one label for each of the {len(cloud):,} points")
    first = LABELS.index(f"{category}/{PARTS[category].split()[0]}")
    return cloud.with_fields({"label": np.array(numbers).astype(int) - 1 + first})


def find(root: Path) -> Dataset | None:
    pairs = [line.split() for line in read_lines(root / "synsetoffset2category.txt")]
    categories = {pair[-1]: pair[0].lower() for pair in pairs if pair[0].lower() in PARTS}
    if not categories:
        return None
    entries = []
    for split in SPLITS:
        listing = root / "train_test_split" / f"shuffled_{split}_file_list.json"
        try:
            names = sorted(
                {tuple(name.split("/")[-2:]) for name in json.loads(listing.read_bytes())}
            )
            shapes = [(synset, name) for synset, name in names if synset in categories]
        except (OSError, ValueError, TypeError, AttributeError) as error:
            raise FileError(listing, "missing, or not a JSON list of shapes") from error
        for synset, name in shapes:
            category, text = categories[synset], root / synset / f"{name}.txt"
            if text.is_file():
                entries.append(Entry(text, category, split, _read_with_normals))
            else:
                read = partial(_read_with_seg_file, category=category)
                entries.append(
                    Entry(root / synset / "points" / f"{name}.pts", category, split, read)
                )
    return Dataset(root, entries, LABELS, up="y")
