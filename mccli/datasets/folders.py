"""Any folder of clouds: `[group/][train|val|test/]name.ext`, in either order, and `labels.txt`.

The official ModelNet meshes are laid out this way too.
"""

from dataclasses import replace
from pathlib import Path

from mccli.datasets.dataset import SPLITS, Dataset, Entry, Merged
from mccli.errors import FileError
from mccli.io.folders import clouds_under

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


def _merged(path: Path, labels: list[str]) -> Merged:
    """Each line is a code, then the names or numbers of the labels that it may stand for."""
    merged = {}
    numbers = {str(n): n for n in range(len(labels))}
    numbers |= {name.replace(" ", "_"): n for n, name in enumerate(labels)}
    for line in read_lines(path):
        if line.startswith("#"):
            continue
        code, *names = line.replace(",", " ").split()
        if not labels:
            raise FileError(path, "it needs a labels.txt beside it")
        if not (code.isdecimal() and len(labels) <= int(code) < 65536 and names):
            raise FileError(path, f"'{line}' is not a code above the labels' own, then some labels")
        if unknown := set(names) - numbers.keys():
            raise FileError(path, f"labels.txt has no '{min(unknown)}'")
        merged[int(code)] = tuple(sorted({numbers[name] for name in names}))
    return merged


def find(root: Path) -> Dataset:
    root = root.absolute()
    entries = []
    for path in clouds_under(root):
        folders = path.relative_to(root).parts[:-1]
        splits = [_SPLIT_NAMES[name.lower()] for name in folders if name.lower() in _SPLIT_NAMES]
        groups = [name for name in folders if name.lower() not in _SPLIT_NAMES]
        entries.append(Entry(path, groups[0] if groups else root.name, (splits or ["train"])[-1]))
    return _with_lists(root, entries)


def single_file(path: Path) -> Dataset:
    """Its group and its labels.txt are those that it has as a member of its folder."""
    folder = path.absolute().parent
    root = folder.parent if folder.name.lower() in _SPLIT_NAMES else folder
    return replace(_with_lists(root, [Entry(path, root.name, "train")]), root=path)


def _with_lists(root: Path, entries: list[Entry]) -> Dataset:
    # They may lie one level up, when the root is a single group of a larger set.
    home = root if read_lines(root / "labels.txt") else root.parent
    labels = read_lines(home / "labels.txt")
    merged = _merged(home / "merged.txt" if labels else root / "merged.txt", labels)
    return Dataset(root, entries, labels, merged=merged)
