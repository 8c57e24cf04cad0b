"""Carries results from the points that a network saw to all the points of a cloud."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mccli import ext
from mccli.ext.surface import Floats
from mccli.memory import BLOCK


def interpolated(
    points: Floats, values: Floats, queries: Floats, k: int
) -> Iterator[tuple[slice, Floats]]:
    """Blocks of queries, with the mean of their k nearest values, the nearer counting for more."""
    tree = ext.KdTree(points)
    for start in range(0, len(queries), BLOCK):
        block = slice(start, start + BLOCK)
        rows, distances = tree.nearest(queries[block], k)
        weights = 1 / (0.2 + (distances / (distances[:, -1:] + 1e-30)) ** 2)
        weights /= weights.sum(axis=1, keepdims=True)
        yield block, np.einsum("qk,qkc->qc", weights, values.take(rows, axis=0))


def best_labels(
    logits: Floats, temperature: float, barred: NDArray[np.bool_] | None = None
) -> tuple[NDArray[np.int32], Floats]:
    """Each row's likeliest column that is not barred, and its probability among all of them."""
    best = (logits if barred is None else np.where(barred, -np.inf, logits)).argmax(axis=1)
    margins = (logits - np.take_along_axis(logits, best[:, None], axis=1)) / np.float32(temperature)
    return best.astype(np.int32), 1 / np.exp(margins).sum(axis=1)
