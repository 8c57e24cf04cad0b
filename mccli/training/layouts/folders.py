"""Any folder of clouds: `[group/][train|val|test/]name.ext`, in either order, and `labels.txt`.

The official ModelNet meshes are laid out this way too.
"""

from pathlib import Path

from mccli.io.folders import clouds_under
from mccli.training.dataset import SPLITS, Dataset, Entry

_SPLIT_NAMES = {name: name for name in SPLITS} | {
    "training": "train",
    "valid": "val",
    "validation": "val",
    "testing": "test",
}


def read_lines(path: Path) -> list[str]:
    """The lines of a list that a person may have typed, without the empty ones."""
    text = path.read_text("utf-8-sig", errors="replace") if path.is_file() else ""
    return [line.strip() for line in text.splitlines() if line.strip()]


def find(root: Path) -> Dataset:
    root = root.absolute()
    entries = []
    for path in clouds_under(root):
        folders = path.relative_to(root).parts[:-1]
        splits = [_SPLIT_NAMES[name.lower()] for name in folders if name.lower() in _SPLIT_NAMES]
        groups = [name for name in folders if name.lower() not in _SPLIT_NAMES]
        entries.append(Entry(path, groups[0] if groups else root.name, (splits or ["train"])[-1]))
    # The list may lie one level up, when the root is a single group of a larger set.
    labels = read_lines(root / "labels.txt") or read_lines(root.parent / "labels.txt")
    return Dataset(root, entries, labels)
