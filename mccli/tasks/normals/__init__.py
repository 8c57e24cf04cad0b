"""Normals for any points on a cloud's surface. `orientation.py` gives them their signs.

Torch is imported late, since the plane fits beside this need none.
"""

from typing import TYPE_CHECKING

import numpy as np

from mccli import ext
from mccli.cloud import Column
from mccli.ext.patches import NEIGHBOURS, MassHierarchy
from mccli.ext.surface import Floats
from mccli.geometry import Points, spread_rows, unit_rows
from mccli.progress import track
from mccli.tasks.lifting import BLOCK

if TYPE_CHECKING:
    from mccli.model.file import Model
    from mccli.nn.networks.normals import NormalEstimator

# A tile's points see the whole cloud around them, so where tiles end changes nothing.
TILE = 2048
UP = np.array([0, 0, 1], np.float32)
# Normals are averaged with their neighbours' where a patch is thicker than this.
CLEAN_THICKNESS = 0.008
# Noise explains at most this much. The rest is creases and thin parts, which averaging would blur.
THICKNESS_PER_ROUGHNESS = 8
# How fast a neighbour's weight falls with its distance and its angle, fitted on training scans.
DISTANCE_PER_THICKNESS = 6.5
ANGLE_PER_THICKNESS = 9.0
LEAST_WEIGHT = 0.01
# In a noisy cloud, neighbours use different hierarchies, whose own errors then average out too.
NOISY_THICKNESS = 0.035
NOISY_HIERARCHIES = 4


class _Estimator:
    """The network's answer at any position near a surface, before averaging."""

    def __init__(self, network: "NormalEstimator", surface: Floats, seed: int) -> None:
        first = MassHierarchy(surface, seed)
        self.network, self.tree, self.hierarchies = network, first.trees[0], [first]
        probes = first.patches(spread_rows(surface, 256))
        self.thickest = THICKNESS_PER_ROUGHNESS * float(np.median(probes.roughness))
        if min(float(np.median(probes.thickness)), self.thickest) > NOISY_THICKNESS:
            seeds = (seed + 64 * number for number in range(1, NOISY_HIERARCHIES))
            self.hierarchies += [MassHierarchy(surface, other, self.tree) for other in seeds]

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Normals, shorter where the planes in the blend disagree, and how thick the noise is."""
        normals, thickness = np.empty_like(points), np.empty(len(points), np.float32)
        # The lot hangs on the position alone, so that tiles change nothing.
        bits = np.ascontiguousarray(points, np.float32).view(np.uint32)
        lots = bits.sum(axis=1) % 1021 % len(self.hierarchies)
        for lot in np.unique(lots):
            rows = lots == lot
            patches = self.hierarchies[lot].patches(points[rows])
            predicted = self.network(patches).cpu().numpy()
            # On a flat patch the plane fit is exact, and a network only close.
            is_usable = ~patches.is_flat & (np.einsum("ij,ij->i", predicted, predicted) > 1e-12)
            normals[rows] = np.where(is_usable[:, None], predicted, patches.frames[:, 2])
            thickness[rows] = patches.thickness.clip(max=self.thickest)
        return normals, thickness


def predict(
    model: "Model", surface: Floats, queries: Floats, seed: int, tile: int = TILE
) -> Floats:
    """Unit normals at the queries. The points of `surface` must be distinct."""
    import torch

    from mccli.nn.networks.normals import NormalEstimator

    if not isinstance(model.network, NormalEstimator):
        return _from_whole_shape(model, surface, queries, seed)
    with torch.inference_mode():
        return _from_patches(_Estimator(model.network, surface, seed), queries, tile)


def _from_patches(estimate: _Estimator, queries: Floats, tile: int) -> Floats:
    normals, thickness = np.empty_like(queries), np.empty(len(queries), np.float32)
    order = ext.spatial_order(queries)
    for rows in track(_tiles(order, tile * len(estimate.hierarchies)), "Normals"):
        normals[rows], thickness[rows] = estimate(queries[rows])
    thick = _tiles(order[thickness[order] > CLEAN_THICKNESS], tile)
    _smooth(normals, queries, thickness, thick, estimate)
    for rows in _tiles(order, BLOCK):
        normals[rows] = _unit_or(normals[rows], UP)
    return normals


def _tiles(rows: Column, size: int) -> list[Column]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def _smooth(
    normals: Floats, queries: Floats, thickness: Floats, tiles: list[Column], estimate: _Estimator
) -> None:
    """Average the tiles' normals, in place, with the estimates at their nearest points.

    The thicker a patch, the farther and the less alike may be the normals that count.
    """
    if not tiles:
        return
    surface = estimate.tree
    known = np.full_like(surface.points, np.nan)
    for rows in tiles:  # most queries are points of the surface, whose estimates are then in hand
        nearest, distances = (column[:, 0] for column in surface.nearest(queries[rows]))
        known[nearest[distances == 0]] = normals[rows[distances == 0]]
    for rows in tiles:
        neighbours, distances = surface.nearest(queries[rows], NEIGHBOURS)
        slack = thickness[rows, None]
        spans = np.square(distances / np.maximum(distances[:, -1:], 1e-30))
        weights = (np.exp(-spans / (DISTANCE_PER_THICKNESS * slack)) - LEAST_WEIGHT).clip(min=0)
        neighbours = np.where(weights > 0, neighbours, neighbours[:, :1])
        for missing in _tiles(np.unique(neighbours[np.isnan(known[neighbours, 0])]), TILE):
            known[missing] = estimate(surface.points[missing])[0]
        near, own = known.take(neighbours, axis=0), unit_rows(normals[rows])
        cosines = (near @ own[:, :, None])[..., 0] / np.sqrt(np.einsum("ikj,ikj->ik", near, near))
        weights *= np.sign(cosines) * np.exp((np.abs(cosines) - 1) / (ANGLE_PER_THICKNESS * slack))
        normals[rows] = _unit_or((weights[:, None] @ near)[:, 0], own)


def _from_whole_shape(model: "Model", surface: Floats, queries: Floats, seed: int) -> Floats:
    """The paper's networks see a shape at once, at the density that they were trained on."""
    from mccli.tasks.objects import views

    subsets = views.subsets(surface, model.description.points, seed)
    predicted = views.vote(model, subsets, views.Pose(None), seed, per_point=True).points
    assert predicted is not None
    nearest = ext.KdTree(subsets[0]).nearest(queries)[0][:, 0]
    return _unit_or(predicted.cpu().numpy(), UP)[nearest]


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
