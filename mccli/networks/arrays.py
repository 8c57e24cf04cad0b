"""What a network does with arrays between its layers, whether they are torch's or not.

Without torch, a layer returns `Rows` that are not computed yet, so that the core can run several
layers in one pass. They can be added and given to a layer; anything else needs `computed`.
"""

import sys
from collections.abc import Sequence

import numpy as np

from mccli.ext.fused import Rows
from mccli.ext.place import Array


def computed(values: Array) -> Array:
    """An ordinary array. Call it on a result that is used twice, or its layers run twice."""
    return values.compute() if isinstance(values, Rows) else values


def take(values: Array, rows: Array) -> Array:
    if isinstance(values, Rows | np.ndarray):
        return Rows.of(values, rows)
    return values.index_select(0, rows)


def concatenate(parts: Sequence[Array], axis: int = 0) -> Array:
    parts = [computed(part) for part in parts]
    join = np.concatenate if isinstance(parts[0], np.ndarray) else sys.modules["torch"].cat
    return join(parts, axis)
