"""Finds the clouds in a folder."""

import os
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from mccli.errors import FileError, plural
from mccli.io.atomic import describe
from mccli.io.formats import by_extension
from mccli.progress import log

# Text files that lie beside clouds without being clouds.
_NOT_CLOUDS = ("labels.txt", "merged.txt", "readme.txt", "license.txt", "licence.txt")


def _raise(error: FileError) -> None:
    raise error


def clouds_under(folder: Path, on_error: Callable[[FileError], None] = _raise) -> list[Path]:
    """Every file below the folder with a known extension, in order, less the hidden ones."""

    def unreadable(error: OSError) -> None:
        on_error(FileError(error.filename, f"cannot read the folder: {describe(error)}"))

    found, others = list[Path](), Counter[str]()
    seen = set()
    for parent, folders, names in os.walk(folder, onerror=unreadable, followlinks=True):
        seen.add(os.path.realpath(parent))
        folders[:] = [
            name
            for name in folders
            if not name.startswith((".", "__MACOSX"))
            and os.path.realpath(os.path.join(parent, name)) not in seen
        ]
        paths = [Path(parent, n) for n in names if n[0] != "." and n.lower() not in _NOT_CLOUDS]
        found += filter(by_extension, paths)
        others.update(p.suffix.lower() or "no extension" for p in paths if not by_extension(p))
    if found and others:
        kinds = ", ".join(kind for kind, _ in others.most_common(6))
        count = plural(others.total(), "file")
        log.info("%s: passed over %s in no format that mccli reads (%s)", folder, count, kinds)
    return sorted(found)
