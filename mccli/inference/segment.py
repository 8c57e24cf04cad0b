"""`segment`: prepare, route, label, and write the labels into the cloud."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mccli import asprs
from mccli.cloud import CloudLike, PointCloud, as_cloud
from mccli.errors import CloudError, NoCodesError, plural, warn
from mccli.geometry import Points
from mccli.inference.annotation import Annotator, kept_classes
from mccli.inference.labelling import Labelling, Names, Request
from mccli.inference.objects import parts
from mccli.inference.routing import MODELS, Route, advice, route
from mccli.inference.scenes import label as scenes
from mccli.inference.scenes.bins import in_frame
from mccli.inference.scenes.heights import Heights
from mccli.model.loading import ModelLike, load_model
from mccli.preprocess.outliers import HeightLimits
from mccli.preprocess.prepared import PreparedCloud


def segment(
    cloud: CloudLike,
    model: ModelLike = "auto",
    *,
    category: str | None = None,
    up: str = "auto",
    units: str | float = "auto",
    colorize: bool = False,
    classification: bool = False,
    keep: Names = (),
    without: Names = (),
    height: bool = False,
    strict: bool = False,
    device: str = "auto",
    seed: int = 0,
) -> PointCloud:
    """Return the cloud with `label` and `confidence` on every row; -1 and NaN on unusable ones.

    The names of the labels are in `metadata.label_names`, what was chosen automatically in
    `metadata.choices`, and whether it looks like the training data in `metadata.familiar`.

    Args:
        model: "auto", "parts", "rooms", "aerial", "streets", a model file or a loaded model.
        category: What kind of object it is, such as "chair". By default it is inferred.
        up: "auto", an axis such as "z" or "-y", or a direction such as "0.3,0,0.95".
        units: Of a scene: "auto", "m", "cm", "mm", "ft", "us-ft", "in", or the metres in one.
        colorize: Paint the labels even over existing colours, which are kept as `red_original`.
        classification: Also write ASPRS codes to `classification`.
        keep: ASPRS classes, such as "7,9" or "water", whose rows keep them. It implies
            `classification`.
        without: Labels that do not compete, such as "bridge".
        height: Add `HeightAboveGround`, in the unit of z.
        strict: Raise an error for an unfamiliar cloud, in place of the warning.
    """
    request = Request.of(
        category=category, up=up, units=units, colorize=colorize, classification=classification,
        keep=keep, without=without, height=height, strict=strict, seed=seed,
    )  # fmt: skip
    return segment_cloud(as_cloud(cloud), model, request, device)


def segment_cloud(cloud: PointCloud, model: ModelLike, request: Request, device: str) -> PointCloud:
    prepared = PreparedCloud.of(cloud, request.seed, has_units=request.units != "auto")
    request = request.declared(cloud, prepared.frame)
    inliers = prepared.without(HeightLimits.of(prepared.xyz).exclude(prepared.xyz))
    taken = checked_route(inliers, model, request, device)
    warn_if_nothing_to_keep(cloud, request)
    if taken.frame is None:
        labelling, rows = parts.label(taken.model, prepared, request)
    else:
        warn_of_outliers(prepared.answers - inliers.answers)
        prepared = inliers
        labelling, rows = scenes.label(taken.model, taken.frame, prepared, request)
    labelling = judged(labelling, taken, inliers, request)
    if request.height:
        heights = Heights()
        heights.add(0, *ground_of(cloud, prepared, labelling, rows.labels, request))
        heights.finish()
        rows = replace(rows, heights=heights.chunk(0))
    found = np.flatnonzero(np.bincount(rows.labels + 1)[1:])
    return Annotator(labelling, request, found).annotated(cloud, prepared, rows)


def checked_route(
    prepared: PreparedCloud, model: ModelLike, request: Request, device: str
) -> Route:
    """Refuses what the network cannot give, before it does the work."""
    was_chosen = load_model(model, device, MODELS).description.family == "choice"
    taken = replace(route(prepared, model, request, device), was_chosen=was_chosen)
    network = taken.model
    if request.codes and not network.scene.codes:
        raise NoCodesError(network.name, was_chosen)
    if request.height and not network.scene.ground_labels(network.description.labels):
        cause = f"the model {network.name} has no label for the ground"
        raise CloudError(f"{cause}: drop --height, or give --model aerial or streets")
    return taken


def warn_if_nothing_to_keep(cloud: PointCloud, request: Request) -> None:
    if request.keep and not cloud.find_field("classification"):
        warn("it has no classes to keep")


def warn_of_outliers(count: int) -> None:
    if count:
        warn(f"{plural(count, 'row')} far above or below the rest: kept, with no prediction")


def judged(
    labelling: Labelling, taken: Route, prepared: PreparedCloud, request: Request
) -> Labelling:
    """Warns of an unfamiliar cloud, or refuses it."""
    if labelling.is_familiar and (labelling.is_on_support or not taken.is_shapeless):
        return labelling
    doubt = taken.model.doubt(advice(taken, prepared, request, taken.was_chosen))
    if labelling.sides is not None:
        doubt = f"at {' × '.join(f'{side:.3g}' for side in labelling.sides)} m {doubt}"
    if request.strict:
        raise CloudError(doubt)
    warn(doubt)
    return replace(labelling, is_familiar=False)


def ground_of(
    cloud: PointCloud,
    prepared: PreparedCloud,
    labelling: Labelling,
    labels: NDArray[np.int32],
    request: Request,
) -> tuple[Points, NDArray[np.bool_]]:
    """The prepared points in metres with z up, and which are ground. A kept class decides that."""
    model, frame = labelling.model, labelling.frame
    assert frame is not None
    is_ground = np.isin(labels, model.scene.ground_labels(model.description.labels))
    old, is_kept = (values[prepared.finite] for values in kept_classes(cloud, request))
    rows = np.flatnonzero(is_kept)
    is_ground[rows] = np.isin(old[rows], asprs.GROUND_CODES)
    return in_frame(prepared.xyz, frame), is_ground
