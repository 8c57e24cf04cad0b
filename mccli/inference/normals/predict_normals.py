"""`predict_normals`: estimates, orients, and writes normals into a cloud."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mccli import bundled
from mccli.cloud import NORMAL_FIELDS, CloudLike, PointCloud, as_cloud
from mccli.errors import CloudError, warn
from mccli.ext.patch_network import PatchNetwork
from mccli.ext.surface import Floats
from mccli.geometry import Points, core_of, distinct_rows, is_line
from mccli.inference import normals
from mccli.inference.normals import orientation, planes
from mccli.inference.normals.indoors import looks_indoors
from mccli.preprocess.prepared import PreparedCloud
from mccli.preprocess.viewpoint import looks_scanned_from_origin

if TYPE_CHECKING:
    from mccli.model.loading import ModelLike

BUNDLED = "normals"
ORIENTATIONS = ("auto", "outward", "inward", "up", "none")


def _estimator(
    model: "ModelLike", device: str, seed: int
) -> tuple[str, Callable[[Floats, Floats], Floats]]:
    if model == planes.NAME:
        return planes.NAME, planes.predict
    if model == BUNDLED and device in ("auto", "cpu"):
        network = PatchNetwork(bundled.weights(BUNDLED))
        return BUNDLED, partial(normals.from_patches, network, seed=seed)
    from mccli.model.loading import load_model

    loaded = load_model(model, device, ("normals",))
    return loaded.name, partial(normals.predict, loaded, seed=seed)


def predict_normals(
    cloud: CloudLike,
    model: "ModelLike" = "normals",
    *,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    device: str = "auto",
    seed: int = 0,
) -> PointCloud:
    """Return the cloud with unit `nx`, `ny` and `nz` on every row; NaN on non-finite ones.

    Args:
        model: The bundled network, a model file, a loaded model, or "planes" for plane fits.
        orient: "outward" is consistent, and outward on closed shapes. "inward" faces into a room
            and out of its furniture. "auto" faces a given or stored viewpoint, and is otherwise
            whichever of those suits. "up" makes nz positive. "none" leaves the signs as found.
        viewpoint: Where the scanner stood.
    """
    cloud = as_cloud(cloud)
    if orient not in ORIENTATIONS:
        raise ValueError(f"orient is one of {', '.join(ORIENTATIONS)}, not '{orient}'")
    if viewpoint is not None:
        viewpoint = np.asarray(viewpoint, np.float64)
        if viewpoint.shape != (3,) or not np.isfinite(viewpoint).all() or orient != "auto":
            raise ValueError("a viewpoint is three finite numbers, and goes with orient='auto'")
    name, estimate = _estimator(model, device, seed)
    prepared = PreparedCloud.of(cloud, seed, keeps_zeros=True)
    distinct = distinct_rows(prepared.surface)
    if distinct.sum() < 3:
        raise CloudError("normals need at least 3 distinct points")
    if is_line(prepared.surface):
        warn("its points lie on one line, so their normals are arbitrary")
    result = estimate(prepared.surface[distinct], prepared.queries)

    xyz = prepared.xyz[: prepared.answers]
    if orient == "auto" and viewpoint is None:
        viewpoint = _scanner_positions(cloud, prepared)
    if orient == "auto" and viewpoint is None:
        unit = core_of(xyz)[1] * (prepared.frame.metres or 1)
        is_indoors = not cloud.is_mesh and looks_indoors(prepared.queries, result, unit)
        orient = "inward" if is_indoors else "outward"
    choices: dict[str, Any] = {"model": name, "orient": orient}
    if viewpoint is not None:
        result = orientation.towards(result, xyz, prepared.frame.apply(viewpoint))
        choices |= {
            "orient": "viewpoint",
            "viewpoint": viewpoint.tolist() if viewpoint.ndim == 1 else "each scan's",
        }
    elif orient == "up":
        result = orientation.flipped_where(result, result[:, 2])
    elif orient == "inward" and prepared.surface_normals is not None:
        facing = orientation.inward(
            prepared.surface_normals.astype(np.float32), prepared.surface, distinct, seed
        )
        result = orientation.like_nearest(result, prepared.queries, prepared.surface, facing)
    elif orient == "inward":
        result = orientation.inward(result, prepared.queries, distinct, seed)
    elif orient != "none" and prepared.surface_normals is not None:
        result = orientation.like_nearest(
            result, prepared.queries, prepared.surface, prepared.surface_normals
        )
    elif orient != "none":
        result = orientation.outward(result, prepared.queries, distinct, seed)
    if not prepared.frame.is_stored:
        result = (result @ prepared.frame.turn).astype(np.float32)
    columns = prepared.for_all_rows(result, np.nan).T.copy()
    return cloud.with_fields(dict(zip(NORMAL_FIELDS, columns, strict=True))).with_metadata(
        choices=choices
    )


def _scanner_positions(cloud: PointCloud, prepared: PreparedCloud) -> Points | None:
    origins, scans = cloud.metadata.scan_origins, cloud.fields.get("scan")
    if (
        origins
        and scans is not None
        and scans.ndim == 1
        and np.isin(scans, range(len(origins))).all()
    ):
        return np.array(origins)[scans[prepared.finite].astype(np.intp)]
    if cloud.metadata.viewpoint is not None:
        return np.array(cloud.metadata.viewpoint, np.float64)
    return (
        np.zeros(3)
        if not cloud.is_mesh
        and prepared.frame.is_stored
        and looks_scanned_from_origin(prepared.xyz)
        else None
    )
