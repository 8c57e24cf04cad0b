"""Thins a cloud as a scanner would."""

import numpy as np
from numpy.typing import ArrayLike

from mccli.cloud import CloudLike, PointCloud, as_cloud, usable_rows
from mccli.errors import warn
from mccli.metric import MetricFrame
from mccli.sampling import authors, protocols
from mccli.sampling.mesh import sample_surface
from mccli.sampling.surface import Surface

MESH_POINTS = 100_000


def resample(
    cloud: CloudLike,
    protocol: str = "uniform",
    *,
    count: int | None = None,
    view: ArrayLike | None = None,
    sampling: str = "random",
    seed: int = 0,
) -> PointCloud:
    """Return the points that survive one of the paper's five sampling protocols.

    Args:
        cloud: A mesh is first sampled by area.
        protocol: "uniform", "split", "gradient", "lambert" or "occlusion".
        count: Keep exactly this many, in the protocol's proportions.
        view: The direction towards the viewer. By default it is drawn from the seed.
        sampling: "authors" follows the code of the paper's authors, in which `count` points are
            evenly spaced, and the chances differ a little.
    """
    cloud = as_cloud(cloud)
    if count is not None and count < 1:
        raise ValueError("the count must be at least 1")
    rng = np.random.default_rng(seed)
    direction = protocols.choose_view(view, rng)
    is_blind = protocol == "uniform" and sampling == "random"  # to where the points are
    if cloud.is_mesh:
        pool = count if is_blind else count and max(MESH_POINTS, 20 * count)
        cloud = sample_surface(cloud, pool or MESH_POINTS, rng)
    finite = usable_rows(cloud, "dropped")
    cloud = cloud if finite.all() else cloud.select(finite)
    frame = MetricFrame() if is_blind else MetricFrame.of(cloud)
    normals = cloud.normals if protocol in protocols.USES_NORMALS else None
    if normals is not None and not frame.is_stored:
        normals = (normals @ frame.turn.T).astype(np.float32)
    surface = Surface(frame.apply(cloud.xyz), normals)
    chance = protocols.chances(protocol, surface, direction, sampling)
    if sampling == "authors" and count is not None:
        protocols.check_count(chance, count)
        rows = authors.first_survivors(surface, chance, rng, count)
    else:
        rows = protocols.survivors(chance, rng, count)
    if len(rows) == 0:
        warn("no point survives: try another view")
    viewed = protocols.USES_NORMALS if sampling == "authors" else protocols.USES_VIEW
    choices = {"view": direction.tolist()} if protocol in viewed else {}
    return cloud.select(rows).with_metadata(choices={"protocol": protocol} | choices)
