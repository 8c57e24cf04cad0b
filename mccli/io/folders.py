"""Finds the clouds in a folder."""

import os
from pathlib import Path

from mccli.io.formats import by_extension

# Text files that lie beside clouds without being clouds.
_NOT_CLOUDS = ("labels.txt", "merged.txt", "readme.txt", "license.txt", "licence.txt")


def clouds_under(folder: Path) -> list[Path]:
    """Every file below the folder with a known extension, in order, less the hidden ones."""
    found = []
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        seen.add(os.path.realpath(parent))
        folders[:] = [
            name
            for name in folders
            if not name.startswith((".", "__MACOSX"))
            and os.path.realpath(os.path.join(parent, name)) not in seen
        ]
        paths = (Path(parent, name) for name in names if not name.startswith("."))
        found += [p for p in paths if by_extension(p) and p.name.lower() not in _NOT_CLOUDS]
    return sorted(found)
