"""`segment`: has a network chosen, and writes its labels into a cloud."""

from dataclasses import replace

import numpy as np

from mccli import asprs, bundled
from mccli.cloud import COLOR_FIELDS, COLOR_SPELLINGS, CloudLike, Column, PointCloud, as_cloud
from mccli.errors import CloudError, NoCodesError, warn
from mccli.inference.labelling import Labelling, Request
from mccli.inference.objects import parts
from mccli.inference.router import UNLIKELY, Choice, Declared, router_logits
from mccli.inference.scenes import label as scenes
from mccli.model.file import Model
from mccli.model.loading import ModelLike, load_model
from mccli.palette import label_colors
from mccli.preprocess.items import UNLABELLED
from mccli.preprocess.prepared import PreparedCloud, declared_up
from mccli.units import metres_in

SEGMENTERS = {"parts": parts.label, "scenes": scenes.label}
MODELS = bundled.names_for(*SEGMENTERS, "choice")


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
        up: "auto", or an axis such as "z" or "-y".
        units: Of a scene: "auto", "m", "cm", "mm", "ft", "us-ft", "in", or the metres in one.
        colorize: Paint the labels even over existing colours, which are kept as `red_original`.
        classification: Also write ASPRS codes to `classification`.
        strict: Raise an error for an unfamiliar cloud, in place of the warning.
    """
    cloud = as_cloud(cloud)
    prepared = PreparedCloud.of(cloud, seed, has_units=units != "auto")
    request = Request(category, declared_up(cloud, up), units, classification, seed)
    result = label(prepared, model, request, device)
    if not result.is_familiar:
        size = "" if result.sides is None else " × ".join(f"{side:.3g}" for side in result.sides)
        doubt = (size and f"at {size} m ") + result.model.doubt(result.advice)
        if strict:
            raise CloudError(doubt)
        warn(doubt)
        doubted = result.model.doubted(result.confidence, len(result.possible))
        result = replace(result, confidence=doubted)
    return _labelled(cloud, prepared, result, colorize)


def _choice(router: Model, prepared: PreparedCloud, request: Request) -> Choice:
    metres = prepared.frame.metres or (
        None if request.units == "auto" else metres_in(request.units)
    )
    declared = Declared(metres, prepared.returns is not None)
    return Choice.of(router, router_logits(router, prepared.surface_xyz, declared, request.seed))


def label(
    prepared: PreparedCloud, model: ModelLike, request: Request, device: str = "auto"
) -> Labelling:
    """The labels of the given model, or for "auto" of the bundled one that suits the cloud."""
    network = load_model(model, device, MODELS)
    is_auto = network.description.family not in SEGMENTERS
    choice = None
    if is_auto or network.name in MODELS:
        choice = _choice(network if is_auto else load_model("auto", device), prepared, request)
    if is_auto and choice:
        network = load_model("parts" if request.category else choice.network, device, MODELS)
    if request.codes and not network.scene.codes:
        raise NoCodesError(network.name, is_auto)
    result = SEGMENTERS[network.description.family](network, prepared, request)
    is_open = is_auto and not (request.category or request.codes or result.is_familiar)
    if is_open and choice and choice.runner_up:
        other = load_model(choice.runner_up, device, MODELS)
        second = SEGMENTERS[other.description.family](other, prepared, request)
        result = second if second.is_familiar else result
    if choice and choice.is_nothing:
        return replace(result, is_familiar=False, advice="it has no shape that any network knows")
    if choice and choice.chances[network.name] < UNLIKELY:
        return replace(result, is_familiar=False, advice=f"try --model {choice.network}")
    return result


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
