"""Normals for any points on a cloud's surface. `orientation.py` gives them their signs.

Torch is imported late, since only the paper's networks need it.
"""

from typing import TYPE_CHECKING

import numpy as np

from mccli import ext
from mccli.cloud import Column
from mccli.ext.patch_network import PatchNetwork, averaged, counts_in_average, interpolated
from mccli.ext.patches import NEIGHBOURS, MassHierarchy
from mccli.ext.surface import Floats
from mccli.geometry import Points, spread_rows, unit_rows
from mccli.memory import BLOCK
from mccli.progress import track

if TYPE_CHECKING:
    from mccli.model.file import Model

# A tile's points see the whole cloud around them, so where tiles end changes nothing.
TILE = 2048
UP = np.array([0, 0, 1], np.float32)
# Normals are averaged with their neighbours' where a patch is thicker than this.
CLEAN_THICKNESS = 0.008
# Noise explains at most this much. The rest is creases and thin parts, which averaging would blur.
THICKNESS_PER_ROUGHNESS = 8
# In a noisy cloud, neighbours use different hierarchies, whose own errors then average out too.
NOISY_THICKNESS = 0.035
NOISY_HIERARCHIES = 4
# In a cloud this large the network first runs on one point in a few, the anchors. The points
# between them need no answer of their own where the surface is flat.
FEWEST_INTERPOLATED = 150_000
POINTS_PER_ANCHOR = 6


class _Estimator:
    """The network's answer at any position near a surface, before averaging."""

    def __init__(self, network: PatchNetwork, surface: Floats, seed: int) -> None:
        first = MassHierarchy(surface, seed)
        self.network, self.tree, self.hierarchies = network, first.trees[0], [first]
        probes = first.patches(spread_rows(surface, 256))
        self.thickest = THICKNESS_PER_ROUGHNESS * float(np.median(probes.roughness))
        if min(float(np.median(probes.thickness)), self.thickest) > NOISY_THICKNESS:
            seeds = (seed + 64 * number for number in range(1, NOISY_HIERARCHIES))
            self.hierarchies += [MassHierarchy(surface, other, self.tree) for other in seeds]

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Normals, shorter where the planes in the blend disagree, and how thick the noise is."""
        if len(self.hierarchies) == 1:
            return self._from(self.hierarchies[0], points)
        normals, thickness = np.empty_like(points), np.empty(len(points), np.float32)
        # The lot hangs on the position alone, so that tiles change nothing.
        bits = np.ascontiguousarray(points, np.float32).view(np.uint32)
        lots = bits.sum(axis=1) % 1021 % len(self.hierarchies)
        for lot in np.unique(lots):
            rows = lots == lot
            normals[rows], thickness[rows] = self._from(self.hierarchies[lot], points[rows])
        return normals, thickness

    def _from(self, hierarchy: MassHierarchy, points: Floats) -> tuple[Floats, Floats]:
        patches = hierarchy.patches(points)
        # On a flat patch the plane fit is exact, and a network only close.
        normals = self.network(patches, np.flatnonzero(~patches.is_flat))
        is_missing = ~(np.einsum("ij,ij->i", normals, normals) > 1e-12)
        normals[is_missing] = patches.frames[is_missing, 2]
        return normals, patches.thickness.clip(max=self.thickest)


def predict(
    model: "Model", surface: Floats, queries: Floats, seed: int, tile: int = TILE
) -> Floats:
    """Unit normals at the queries. The points of `surface` must be distinct."""
    if model.description.network != "default":
        return _from_whole_shape(model, surface, queries, seed)
    state = {name: tensor.cpu().numpy() for name, tensor in model.network.state_dict().items()}
    interpolates = model.description.interpolates
    return from_patches(
        PatchNetwork(state), surface, queries, seed, tile, interpolates=interpolates
    )


def from_patches(
    network: PatchNetwork,
    surface: Floats,
    queries: Floats,
    seed: int,
    tile: int = TILE,
    *,
    interpolates: bool = False,
) -> Floats:
    estimate = _Estimator(network, surface, seed)
    normals, thickness = np.zeros_like(queries), np.zeros(len(queries), np.float32)

    def run(asked: Column) -> None:
        for rows in track(_tiles(asked, tile * len(estimate.hierarchies)), "Normals"):
            normals[rows], thickness[rows] = estimate(queries.take(rows, axis=0))

    order = left = ext.spatial_order(queries)
    if interpolates and len(queries) >= FEWEST_INTERPOLATED:
        anchors, between = order[::POINTS_PER_ANCHOR], np.delete(order, np.s_[::POINTS_PER_ANCHOR])
        run(anchors)
        known = ext.KdTree(queries[anchors]), normals[anchors], thickness[anchors]
        for rows in _tiles(between, BLOCK):
            normals[rows] = interpolated(*known, queries.take(rows, axis=0), CLEAN_THICKNESS)
        left = order[(np.einsum("ij,ij->i", normals, normals) == 0)[order]]
    run(left)
    thick = _tiles(order[thickness[order] > CLEAN_THICKNESS], 8 * tile)
    if thick:
        _smooth(normals, queries, thickness, thick, estimate)
    for block in np.split(normals, range(BLOCK, len(normals), BLOCK)):
        block[:] = _unit_or(block, UP)
    return normals


def _tiles(rows: Column, size: int) -> list[Column]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def _smooth(
    normals: Floats, queries: Floats, thickness: Floats, tiles: list[Column], estimate: _Estimator
) -> None:
    """Average the tiles' normals, in place, with the estimates at their nearest points."""
    surface = estimate.tree
    if is_complete := np.array_equal(surface.points, queries):
        known = normals.copy()
    else:
        known = np.full_like(surface.points, np.nan)
        for rows in _tiles(np.arange(len(queries)), BLOCK):  # those that are points of the surface
            nearest, distances = (column[:, 0] for column in surface.nearest(queries[rows]))
            known[nearest[distances == 0]] = normals[rows[distances == 0]]
        is_complete = not np.isnan(known[:, 0]).any()
    for rows in tiles:
        neighbours, distances = surface.nearest(queries[rows], NEIGHBOURS)
        if not is_complete:
            needed = neighbours[counts_in_average(distances, thickness[rows])]
            for missing in _tiles(np.unique(needed[np.isnan(known[needed, 0])]), TILE):
                known[missing] = estimate(surface.points[missing])[0]
        normals[rows] = averaged(normals[rows], known, neighbours, distances, thickness[rows])


def _from_whole_shape(model: "Model", surface: Floats, queries: Floats, seed: int) -> Floats:
    """The paper's networks see a shape at once, at the density that they were trained on."""
    from mccli.inference.objects import views
    from mccli.preprocess import object_subsets
    from mccli.preprocess.object_pose import Pose

    subsets = object_subsets.subsets(surface, model.description.points, seed)
    predicted = views.vote(model, subsets, Pose(None), seed, per_point=True).points
    assert predicted is not None
    nearest = ext.KdTree(subsets[0]).nearest(queries)[0][:, 0]
    return _unit_or(predicted, UP)[nearest]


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
