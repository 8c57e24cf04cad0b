"""ModelNet resampled as text: `class/name.txt`, with `modelnet40_train.txt` and its like."""

from functools import partial
from pathlib import Path

from mccli import io
from mccli.datasets.dataset import Dataset, Entry
from mccli.datasets.folders import read_lines

_read = partial(io.read, columns="x,y,z,nx,ny,nz")


def find(root: Path) -> Dataset | None:
    edition = next((n for n in (40, 10) if (root / f"modelnet{n}_train.txt").is_file()), None)
    if edition is None:
        return None
    entries = []
    for split in ("train", "test"):
        for name in read_lines(root / f"modelnet{edition}_{split}.txt"):
            group = name.rpartition("_")[0]
            entries.append(Entry(root / group / f"{name}.txt", group, split, _read))
    return Dataset(root, entries, up="y")
