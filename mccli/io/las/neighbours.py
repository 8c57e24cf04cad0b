"""Tells from their headers whether LAS files look like tiles of one survey."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

_BOUNDS_AT = 179  # the greatest and the least x, and then y, in every version
MOST_FILES = 200
SLACK = 0.02  # of a tile's side


def any_abut(paths: Sequence[Path]) -> bool:
    """Whether two touch along a side, or overlap by far less than sweeps of one place do."""
    found = []
    for path in filter(Path.is_file, paths[:MOST_FILES]):
        with suppress(OSError, ValueError), path.open("rb") as file:
            if file.read(4) == b"LASF":
                file.seek(_BOUNDS_AT)
                found.append(np.frombuffer(file.read(32), "<f8", 4).reshape(2, 2))
    high, low = np.array(found).reshape(-1, 2, 2).transpose(2, 0, 1)
    with np.errstate(all="ignore"):
        overlaps = np.minimum(high, high[:, None]) - np.maximum(low, low[:, None])
        shares = np.sort(overlaps / np.minimum(high - low, (high - low)[:, None]))
    return bool(((shares[..., 0] > -SLACK) & (shares[..., 0] < 0.3) & (shares[..., 1] > 0.3)).any())
