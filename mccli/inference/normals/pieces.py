"""Finds the pieces of a cloud that lie so far apart that each is best treated alone."""

import numpy as np

from mccli import ext
from mccli.cloud import Column
from mccli.ext.surface import Floats
from mccli.geometry import Points, distinct_rows, spread_rows

SAMPLE = 10_000
NEIGHBOURS = 12  # that each point of the sample is linked to
FEWEST = 32  # points of the sample in a piece; smaller groups go with the nearest piece


def _box(points: Floats) -> Points:
    """Its lowest and highest corner, without strays."""
    return np.quantile(points, [0.02, 0.98], axis=0)


def _joined(boxes: Points) -> Column:
    """Number the boxes [n, 2, 3], alike where a gap is no wider than the larger of the two."""
    low, high = boxes[:, 0], boxes[:, 1]
    apart = np.maximum(low[:, None] - high, low - high[:, None]).clip(0)
    sizes = np.linalg.norm(high - low, axis=1)
    is_near = np.linalg.norm(apart, axis=2) <= np.maximum(sizes[:, None], sizes)
    return ext.connected_pieces(np.indices(is_near.shape, np.int32)[1], is_near)


def distant_pieces(points: Floats) -> list[Column]:
    """The rows of each piece. Most clouds are one piece."""
    sample = spread_rows(points, SAMPLE)
    sample = sample[distinct_rows(sample)]
    links = ext.KdTree(sample).nearest(sample, NEIGHBOURS)[0]
    numbers: Column = ext.connected_pieces(links, np.ones(links.shape, np.bool_))
    is_large = np.bincount(numbers)[numbers] >= FEWEST
    sample, numbers = sample[is_large], np.unique(numbers[is_large], return_inverse=True)[1]
    while (count := numbers.max(initial=0) + 1) > 1:
        joined = _joined(np.array([_box(sample[numbers == n]) for n in range(count)]))
        if joined.max() + 1 == count:
            owners = numbers[ext.KdTree(sample).nearest(points)[0][:, 0]]
            return [np.flatnonzero(owners == n) for n in range(count)]
        numbers = joined[numbers]
    return [np.arange(len(points))]
