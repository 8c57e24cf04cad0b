"""`predict_normals`: estimates, orients, and writes normals into a cloud."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mccli import bundled
from mccli.cloud import NORMAL_FIELDS, CloudLike, PointCloud, as_cloud, format_up
from mccli.errors import CloudError
from mccli.ext.patch_network import PatchNetwork
from mccli.ext.surface import Floats
from mccli.geometry import Points, to_z_up, unit_rows
from mccli.inference import normals
from mccli.inference.labelling import Request
from mccli.inference.normals import planes
from mccli.inference.normals.pieces import distant_pieces
from mccli.inference.normals.unsigned import Estimator, UnsignedNormals
from mccli.preprocess.prepared import PreparedCloud
from mccli.preprocess.viewpoint import looks_scanned_from_origin

if TYPE_CHECKING:
    from mccli.model.loading import ModelLike

BUNDLED = "normals"
ORIENTATIONS = ("auto", "outward", "inward", "up", "stored", "none")


def _estimator(model: "ModelLike", device: str, seed: int) -> tuple[str, Estimator]:
    if model == planes.NAME:
        return planes.NAME, planes.predict
    if model == BUNDLED and device in ("auto", "cpu"):
        network = PatchNetwork(bundled.weights(BUNDLED))
        interpolates = bundled.description(BUNDLED)["interpolates"]
        return BUNDLED, partial(normals.from_patches, network, seed=seed, interpolates=interpolates)
    from mccli.model.loading import load_model

    loaded = load_model(model, device, ("normals",))
    return loaded.name, partial(normals.predict, loaded, seed=seed)


def predict_normals(
    cloud: CloudLike,
    model: "ModelLike" = "normals",
    *,
    orient: str = "auto",
    viewpoint: ArrayLike | None = None,
    up: str = "auto",
    device: str = "auto",
    seed: int = 0,
) -> PointCloud:
    """Return the cloud with unit `nx`, `ny` and `nz` on every row; NaN on non-finite ones.

    Args:
        model: The bundled network, a model file, a loaded model, or "planes" for plane fits.
        orient: "outward" is consistent, and outward on closed shapes. "inward" faces into a room
            and out of its furniture. "stored" follows the cloud's own normals. "auto" follows
            those if they are consistent, or else faces the scanner if its place is known, and is
            otherwise outward or inward as suits. "up" faces up. "none" leaves the signs as found.
        viewpoint: Where the scanner stood.
        up: The axis that open surfaces face. "auto" is the file's, or else z.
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
    own = _stored_normals(cloud, prepared)
    if orient == "stored" and own is None:
        raise CloudError("it has no normals to take the signs from")
    if up == "auto":
        up = "z" if cloud.metadata.crs else cloud.metadata.up or format_up(cloud) or up
    request = Request(up=up, units=prepared.frame.metres or "auto", seed=seed)
    up = "z" if up == "auto" else up
    if viewpoint is not None:
        orient = "viewpoint"
    elif orient == "auto":
        viewpoint = _scanner_positions(cloud, prepared)
    scanners = None
    if viewpoint is not None:
        scanners = np.broadcast_to(prepared.frame.apply(viewpoint), (prepared.answers, 3))

    # A mesh's surface is sampled as a whole, and its faces give the signs.
    pieces = [np.arange(prepared.answers)] if cloud.is_mesh else distant_pieces(prepared.local)
    result, used = np.empty((prepared.answers, 3), np.float32), set()
    for rows in pieces:
        piece = prepared
        if len(pieces) > 1:
            piece = replace(prepared, xyz=prepared.xyz[rows], answers=len(rows))
        own_here, seen_from = (None if known is None else known[rows] for known in (own, scanners))
        found = UnsignedNormals.of(piece, estimate, own_here, seen_from)
        method, turn = orient, to_z_up(up).astype(np.float32)
        if orient == "auto":
            method, turn = found.best_orientation(turn, request)
        result[rows] = found.oriented(method, turn, seed)
        used.add(method)

    choices: dict[str, Any] = {"model": name, "orient": ",".join(sorted(used))}
    if viewpoint is not None and "viewpoint" in used:
        choices["viewpoint"] = viewpoint.tolist() if viewpoint.ndim == 1 else "each scan's"
    choices |= {"up": up} if up != "z" else {}
    choices |= {"pieces": len(pieces)} if len(pieces) > 1 else {}
    if not prepared.frame.is_stored:
        result = (result @ prepared.frame.turn).astype(np.float32)
    columns = prepared.for_all_rows(result, np.nan).T.copy()
    return cloud.with_fields(dict(zip(NORMAL_FIELDS, columns, strict=True))).with_metadata(
        choices=choices
    )


def _stored_normals(cloud: PointCloud, prepared: PreparedCloud) -> Floats | None:
    """Unit vectors in the frame. Some programs store NaN or 0 for those they could not compute."""
    if (own := cloud.normals) is None:
        return None
    own = np.nan_to_num(own[prepared.finite], posinf=0, neginf=0)
    return unit_rows(own @ prepared.frame.turn.T).astype(np.float32) if own.any() else None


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
