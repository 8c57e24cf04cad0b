"""Normals for any points on a cloud's surface. `orientation.py` gives them their signs."""

import numpy as np
import torch

from mccli import ext
from mccli.cloud import Column
from mccli.ext.patches import MassHierarchy, Patches
from mccli.ext.surface import Floats
from mccli.geometry import Points, spread_rows, unit_rows
from mccli.nn.networks.normals import NormalEstimator
from mccli.progress import track
from mccli.tasks import objects
from mccli.tasks.model import Model

# A tile's points see the whole cloud around them, so where tiles end changes nothing.
TILE = 2048
# A patch thicker than this is mostly noise. The thicker, the more neighbours' normals are averaged.
CLEAN_THICKNESS = 0.02
NEIGHBOURS_PER_THICKNESS = 200
MOST_NEIGHBOURS = 16
# In a noisy cloud, neighbours use different hierarchies, whose own errors then average out too.
NOISY_HIERARCHIES = 4


def _reach(patches: Patches) -> Floats:
    """How many neighbours to average."""
    return NEIGHBOURS_PER_THICKNESS * (patches.thickness - CLEAN_THICKNESS)


class _Estimator:
    """The network's answer at any position near a surface, before averaging."""

    def __init__(self, network: NormalEstimator, surface: Floats, seed: int) -> None:
        first = MassHierarchy(surface, seed)
        self.network, self.tree, self.hierarchies = network, first.trees[0], [first]
        if np.median(_reach(first.patches(spread_rows(surface, 256)))) > 3:
            seeds = (seed + 64 * number for number in range(1, NOISY_HIERARCHIES))
            self.hierarchies += [MassHierarchy(surface, other, self.tree) for other in seeds]

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Unit normals, and the reach of each."""
        normals, reach = np.empty_like(points), np.empty(len(points), np.float32)
        # The lot hangs on the position alone, so that tiles change nothing.
        bits = np.ascontiguousarray(points, np.float32).view(np.uint32)
        lots = bits.sum(axis=1) % 1021 % len(self.hierarchies)
        for lot in np.unique(lots):
            rows = lots == lot
            patches = self.hierarchies[lot].patches(points[rows])
            predicted = self.network(patches).cpu().numpy()
            predicted[patches.is_flat] = 0  # there the plane fit is exact, and a network only close
            normals[rows], reach[rows] = _unit_or(predicted, patches.frames[:, 2]), _reach(patches)
        return normals, reach


@torch.inference_mode()
def predict(model: Model, surface: Floats, queries: Floats, seed: int, tile: int = TILE) -> Floats:
    """Unit normals at the queries. The points of `surface` must be distinct."""
    if not isinstance(model.network, NormalEstimator):
        return _from_whole_shape(model, surface, queries, seed)
    estimate = _Estimator(model.network, surface, seed)
    normals, reach = np.empty_like(queries), np.empty(len(queries), np.float32)
    order = ext.spatial_order(queries)
    for rows in track(_tiles(order, tile * len(estimate.hierarchies)), "Normals"):
        normals[rows], reach[rows] = estimate(queries[rows])
    _smooth(normals, queries, reach, _tiles(order[reach[order] > 1], tile), estimate)
    return normals


def _tiles(rows: Column, size: int) -> list[Column]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def _smooth(
    normals: Floats, queries: Floats, reach: Floats, tiles: list[Column], estimate: _Estimator
) -> None:
    """Average the tiles' normals, in place, with the estimates at their `reach` nearest points."""
    if not tiles:
        return
    surface = estimate.tree
    known = np.full_like(surface.points, np.nan)
    for rows in tiles:  # most queries are points of the surface, whose estimates are then in hand
        nearest, distances = (column[:, 0] for column in surface.nearest(queries[rows]))
        known[nearest[distances == 0]] = normals[rows[distances == 0]]
    for rows in tiles:
        neighbours = surface.nearest(queries[rows], MOST_NEIGHBOURS)[0]
        weights = 1 - np.arange(neighbours.shape[1], dtype=np.float32) / reach[rows, None]
        neighbours = np.where(weights > 0, neighbours, neighbours[:, :1])
        for missing in _tiles(np.unique(neighbours[np.isnan(known[neighbours, 0])]), TILE):
            known[missing] = estimate(surface.points[missing])[0]
        # The cosine aligns the signs, and leaves out what lies across a crease.
        near, own = known[neighbours], normals[rows]
        weights = weights.clip(min=0) * np.einsum("ikj,ij->ik", near, own)
        normals[rows] = _unit_or(np.einsum("ikj,ik->ij", near, weights), own)


def _from_whole_shape(model: Model, surface: Floats, queries: Floats, seed: int) -> Floats:
    """The paper's networks see a shape at once, at the density that they were trained on."""
    subsets = objects.subsets(surface, model.description.points, seed)
    predicted = objects.vote(model, subsets, objects.Pose(None), seed, per_point=True).points
    assert predicted is not None
    nearest = ext.KdTree(subsets[0]).nearest(queries)[0][:, 0]
    return _unit_or(predicted.cpu().numpy(), np.array([0, 0, 1], np.float32))[nearest]


def _unit_or(vectors: Floats, fallback: Floats) -> Floats:
    units = unit_rows(vectors)
    return np.where(
        np.abs(np.einsum("ij,ij->i", units, units) - 1)[:, None] < 1e-3, units, fallback
    )


def unsigned_angles(normals: Points, truth: Points) -> Points:
    """Degrees between two sets of lines."""
    cosines = np.abs(np.einsum("ij,ij->i", normals, truth))
    return np.asarray(
        np.degrees(np.arctan2(np.linalg.norm(np.cross(normals, truth), axis=1), cosines))
    )
