"""`segment`: prepare, route, label, and write the labels into the cloud."""

from dataclasses import replace

import numpy as np

from mccli import asprs
from mccli.cloud import COLOR_FIELDS, COLOR_SPELLINGS, CloudLike, Column, PointCloud, as_cloud
from mccli.errors import CloudError, NoCodesError, plural, warn
from mccli.inference.labelling import Labelling, Request
from mccli.inference.objects import parts
from mccli.inference.routing import advice, route
from mccli.inference.scenes import label as scenes
from mccli.model.loading import ModelLike, load_model
from mccli.palette import label_colors
from mccli.preprocess.items import UNLABELLED
from mccli.preprocess.outliers import HeightLimits
from mccli.preprocess.prepared import PreparedCloud, declared_up


def segment(
    cloud: CloudLike,
    model: ModelLike = "auto",
    *,
    category: str | None = None,
    up: str = "auto",
    units: str | float = "auto",
    colorize: bool = False,
    classification: bool = False,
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
        strict: Raise an error for an unfamiliar cloud, in place of the warning.
    """
    cloud = as_cloud(cloud)
    prepared = PreparedCloud.of(cloud, seed, has_units=units != "auto")
    request = Request(
        category, declared_up(cloud, up), prepared.frame.metres or units, classification, seed
    )
    prepared, result, doubt = label(prepared, model, request, device)
    if doubt and strict:
        raise CloudError(doubt)
    if doubt:
        warn(doubt)
        doubted = result.model.doubted(result.confidence, len(result.possible))
        result = replace(result, confidence=doubted)
    return _labelled(cloud, prepared, result, colorize)


def label(
    prepared: PreparedCloud, model: ModelLike, request: Request, device: str = "auto"
) -> tuple[PreparedCloud, Labelling, str]:
    """The rows that were labelled, their labels, and the warning if the cloud is unfamiliar."""
    inliers = prepared.without(HeightLimits.of(prepared.xyz).exclude(prepared.xyz))
    taken = route(inliers, model, request, device)
    was_chosen = load_model(model, device).description.family == "choice"
    if request.codes and not taken.model.scene.codes:
        raise NoCodesError(taken.model.name, was_chosen)
    if taken.frame is None:
        result = parts.label(taken.model, prepared, request)
    else:
        if count := prepared.answers - inliers.answers:
            warn(f"{plural(count, 'row')} far above or below the rest: kept, with no prediction")
        prepared, result = inliers, scenes.label(taken.model, taken.frame, inliers, request)
    if result.is_familiar and not taken.is_shapeless:
        return prepared, result, ""
    size = "" if result.sides is None else " × ".join(f"{side:.3g}" for side in result.sides)
    doubt = taken.model.doubt(advice(taken, inliers, request, was_chosen))
    return prepared, replace(result, is_familiar=False), (size and f"at {size} m ") + doubt


def _classes(cloud: PointCloud, prepared: PreparedCloud, codes: Column) -> Column:
    """A row with no prediction keeps its class."""
    classes = prepared.for_all_rows(codes, asprs.UNCLASSIFIED)
    old = cloud.fields.get("classification")
    if old is not None and old.dtype == np.uint8 and old.ndim == 1:
        classes = np.where(prepared.finite, classes, old)
    return classes


def _labelled(
    cloud: PointCloud, prepared: PreparedCloud, result: Labelling, colorize: bool
) -> PointCloud:
    labels = prepared.for_all_rows(result.labels, UNLABELLED)
    fields = {"label": labels, "confidence": prepared.for_all_rows(result.confidence, np.nan)}
    if result.codes is not None:
        fields["classification"] = _classes(cloud, prepared, result.codes)
    names = {number: result.model.description.labels[number] for number in result.possible}
    # A Gaussian splat has colours too, as harmonics.
    has_colors = bool(cloud.find_fields(COLOR_SPELLINGS)) or "f_dc_0" in cloud
    if colorize or not has_colors:
        colors = label_colors(labels, names).T.copy()
        is_deep = cloud.metadata.format in ("las", "laz")
        fields |= zip(
            COLOR_FIELDS, colors.astype(np.uint16) * 257 if is_deep else colors, strict=True
        )
    before = cloud.metadata
    old_names = tuple(f"label_original {n} {name}" for n, name in before.label_names.items())
    is_turned = prepared.frame.axes is not None and prepared.frame.axes.is_geocentric
    return cloud.with_fields(fields).with_metadata(
        label_names=names,
        comments=before.comments + old_names,
        up=before.up if is_turned else result.choices["up"] or before.up,
        choices={"model": result.model.name} | result.choices,
        painted=not colorize and (before.painted or not has_colors),
        familiar=result.is_familiar,
    )
