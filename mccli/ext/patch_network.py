"""The normal network's prediction, and the interpolation and averaging after it, without torch.

`nn/networks/normals.py` is its twin, which is trained. Through torch a prediction takes four times
as long, after seconds of importing.
"""

from collections.abc import Mapping

import numpy as np

from mccli.cloud import Column
from mccli.ext import _cpu
from mccli.ext.dense import dense_layer
from mccli.ext.patches import SCALES, Patches
from mccli.ext.surface import Floats, KdTree, Rows

# How fast a neighbour's weight falls with its distance and its angle, fitted on training scans.
DISTANCE_PER_THICKNESS = 6.5
ANGLE_PER_THICKNESS = 9.0
LEAST_WEIGHT = 0.01
ANCHORS = 4  # that a normal is interpolated from


class PatchNetwork:
    def __init__(self, state: Mapping[str, Column]) -> None:
        """`state` is that of a `NormalEstimator`."""
        weights = {name: np.ascontiguousarray(array, np.float32) for name, array in state.items()}
        self._hidden = [weights[f"kernels.{scale}.hidden"] for scale in range(SCALES)]
        mixes = (weights[f"kernels.{scale}.mix"].swapaxes(0, 1) for scale in range(SCALES))
        self._layers = [dense_layer(16 * np.concatenate(mix), 0) for mix in mixes]
        depth = len({name.split(".")[1] for name in weights if name.startswith("blocks.")})
        blocks = [f"blocks.{block}.{place}" for block in range(depth) for place in (0, 3)]
        for name in ("join", *blocks, "head"):
            self._layers.append(dense_layer(weights[f"{name}.weight"].T, weights[f"{name}.bias"]))

    def __call__(self, patches: Patches, rows: Column) -> Floats:
        """[queries, 3], of either sign and not yet of unit length. Other rows than these get 0."""
        normals = np.zeros((len(patches.frames), 3), np.float32)
        described = patches.frames, patches.planes, patches.offsets, patches.samples
        rows = rows.astype(np.int64, copy=False)
        _cpu.run_patch_network(self._hidden, self._layers, *described, rows, normals)
        return normals


def interpolated(
    anchors: KdTree, normals: Floats, thickness: Floats, queries: Floats, thickest: float
) -> Floats:
    """The nearest anchors' mean normal where they agree to within their noise, and elsewhere 0."""
    result, nearest = np.empty_like(queries), anchors.nearest(queries, ANCHORS)
    _cpu.interpolate_normals(
        anchors.points, normals, thickness, queries, *nearest, thickest, result
    )
    return result


def counts_in_average(distances: Floats, thickness: Floats) -> Column:
    """Mask the neighbours that `averaged` may read."""
    spans = np.square(distances / np.maximum(distances[:, -1:], 1e-30))
    weights = np.exp(-spans / (DISTANCE_PER_THICKNESS * thickness[:, None]))
    return np.asarray(weights > 0.99 * LEAST_WEIGHT)


def averaged(
    normals: Floats, known: Floats, neighbours: Rows, distances: Floats, thickness: Floats
) -> Floats:
    """Unit means of those known nearby. The thicker a patch, the farther and less alike count."""
    result = normals.copy()
    falls = DISTANCE_PER_THICKNESS, ANGLE_PER_THICKNESS, LEAST_WEIGHT
    _cpu.average_normals(known, neighbours, distances, thickness, *falls, result)
    return result
