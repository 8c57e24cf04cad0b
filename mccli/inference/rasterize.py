"""`rasterize`: finds each input's ground, with a network if need be, and makes one raster."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mccli.cloud import Column, PointCloud
from mccli.io.sources import CommonSystem, Source, SourceLike, as_sources
from mccli.progress import log, track
from mccli.raster import Raster
from mccli.raster.kinds import (
    GROUND,
    LABEL_FIELDS,
    NOISE,
    UNCLASSIFIED,
    VEGETATION,
    kinds_by_class,
    kinds_by_label,
)
from mccli.raster.survey import Survey

if TYPE_CHECKING:
    from mccli.model.loading import ModelLike

NEEDED = {"terrain": [GROUND], "surface": [], "canopy": [GROUND, VEGETATION]}
# A tile with fewer unclassified points, and no ground, really has none: it is all roof, say.
LEAST_UNCLASSIFIED = 0.1
_FIRST_LOOK = 50_000  # rows


def rasterize(
    clouds: SourceLike | Iterable[SourceLike],
    surface: str = "terrain",
    *,
    resolution: float | None = None,
    label_field: str | None = None,
    model: "ModelLike" = "auto",
    device: str = "auto",
    seed: int = 0,
) -> Raster:
    """Return one raster of a cloud, a file or a folder, or of a list of those.

    Its `values` are the heights, and `write("dtm.tif")` makes a GeoTIFF.

    Args:
        surface: "terrain" is the bare ground, "surface" the highest points, and "canopy" the
            height of the vegetation above the ground.
        resolution: A cell's side in the unit of x and y, or in metres if those are degrees. By
            default it follows from the density.
        label_field: "classification" or "label", to ignore the other. By default the classes
            decide, and the labels supply what no class has.
        model: For an input in which neither says what is ground, or for a canopy vegetation.
    """
    if surface not in NEEDED:
        raise ValueError(f"the surface is one of {', '.join(NEEDED)}, not '{surface}'")
    if resolution is not None and not 0 < resolution < math.inf:
        raise ValueError(f"the resolution must be a positive number, not {resolution}")
    if label_field not in (None, *LABEL_FIELDS):
        raise ValueError(f"the label field is {' or '.join(LABEL_FIELDS)}, not '{label_field}'")
    survey, system, used = Survey(resolution), CommonSystem(), set()
    segment = partial(_segment, model=model, device=device, seed=seed)
    for source in track(as_sources(clouds), "Files"):
        with source.named():
            system.add(source.name, source.head().metadata.crs)
            used.add(_gather(survey, source, NEEDED[surface], label_field, segment))
        source.release()
    raster = survey.raster(surface, system.result())
    if NEEDED[surface]:
        raster.choices["ground"] = sorted(used)
    return raster


def _segment(cloud: PointCloud, **options: Any) -> PointCloud:
    from mccli.inference.segment import segment  # a classified survey needs no network

    return segment(cloud, up="z", **options)


def _gather(
    survey: Survey,
    source: Source,
    needed: list[int],
    label_field: str | None,
    segment: Callable[[PointCloud], PointCloud],
) -> str:
    """Add an input to the survey, and return what said which of its points are ground."""
    head = source.head()
    classes = head.find_field("classification") if label_field != "label" else None
    labels = head.find_field("label") if label_field != "classification" else None
    labels = labels if head.metadata.label_names else None
    counts = _count_kinds(source, classes, needed)
    missing = [kind for kind in needed if not counts[kind]]
    is_raw = counts[UNCLASSIFIED] > LEAST_UNCLASSIFIED * counts.sum()
    wanted = [name for name in (classes, labels, head.find_field("withheld")) if name]

    segmented = None
    if missing and is_raw and not labels:
        lacking = "ground" if GROUND in missing else "vegetation"
        log.info("%s: no point is classified as %s, so it is segmented", source.name, lacking)
        segmented = segment(source.whole())
    for chunk in source.chunks(wanted) if segmented is None else [source.whole()]:
        kinds = kinds_by_class(chunk) if classes else np.full(len(chunk), UNCLASSIFIED, np.uint8)
        if segmented is not None or (labels and (missing or not needed)):
            found = kinds_by_label(chunk if segmented is None else segmented)
            is_news = (kinds == UNCLASSIFIED) & np.isin(found, [*missing, NOISE])
            kinds = np.where(is_news, found, kinds)
        survey.add(chunk, kinds)
    if GROUND in missing and segmented is not None:
        return f"model {segmented.metadata.choices['model']}"
    return "label" if GROUND in missing and labels else "classification"


def _count_kinds(source: Source, classes: str | None, needed: list[int]) -> Column:
    """How many rows the classes give to each kind, until every needed one has turned up."""
    counts = np.zeros(NOISE + 1, np.int64)
    if classes is None:
        counts[UNCLASSIFIED] = source.count
        return counts
    for chunk in source.chunks([classes], rows=_FIRST_LOOK):
        counts += np.bincount(kinds_by_class(chunk), minlength=len(counts))
        if counts[needed].all():
            break
    return counts
