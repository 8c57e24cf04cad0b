"""Normals for any points on a cloud's surface. `orientation.py` gives them their signs."""

import numpy as np
import torch

from mccli import ext
from mccli.ext.patches import MassHierarchy
from mccli.ext.surface import Floats
from mccli.geometry import Points, distinct_rows, unit_rows
from mccli.nn.networks.normals import NormalEstimator
from mccli.progress import track
from mccli.tasks import objects
from mccli.tasks.model import Model

# A tile's points see the whole cloud around them, so where tiles end changes nothing.
TILE = 2048


def hierarchy_of(local: Floats, seed: int) -> MassHierarchy:
    return MassHierarchy(local[distinct_rows(local)], seed)


@torch.inference_mode()
def predict(model: Model, surface: Floats, queries: Floats, seed: int, tile: int = TILE) -> Floats:
    """Unit normals at the queries. The points of `surface` must be distinct."""
    if not isinstance(model.network, NormalEstimator):
        return _from_whole_shape(model, surface, queries, seed)
    hierarchy = MassHierarchy(surface, seed)
    normals = np.empty_like(queries)
    order = ext.spatial_order(queries)
    for start in track(range(0, len(order), tile), "Normals"):
        rows = order[start : start + tile]
        patches = hierarchy.patches(queries[rows])
        predicted = model.network(patches).cpu().numpy()
        predicted[patches.is_flat] = 0  # there the plane fit is exact, and a network only close
        normals[rows] = _unit_or(predicted, patches.frames[:, 2])
    return normals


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
