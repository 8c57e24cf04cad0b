"""Writes labels into a cloud, or into its chunks one by one, as the fields that users see."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mccli import asprs
from mccli.cloud import COLOR_FIELDS, COLOR_SPELLINGS, Column, PointCloud, classes_of
from mccli.inference.labelling import Labelling, Request, RowLabels
from mccli.inference.scenes.codes import asprs_codes, label_codes
from mccli.io import las_classes as las
from mccli.palette import label_colors
from mccli.preprocess.items import UNLABELLED
from mccli.preprocess.prepared import PreparedCloud

HEIGHT_FIELD = "HeightAboveGround"  # as PDAL names it


def kept_classes(cloud: PointCloud, request: Request) -> tuple[Column, NDArray[np.bool_]]:
    """The cloud's own classes, and which of its rows were asked to keep theirs."""
    old = classes_of(cloud)
    if old is None:
        return np.full(len(cloud), asprs.UNCLASSIFIED, np.uint8), np.zeros(len(cloud), np.bool_)
    return old, np.isin(np.arange(256), request.keep)[old]


class Annotator:
    def __init__(self, labelling: Labelling, request: Request, found: NDArray[np.intp]) -> None:
        """`found` lists the labels that occur anywhere in the cloud."""
        self._labelling, self._request, self._found = labelling, request, found
        self._names = {n: labelling.model.description.labels[n] for n in labelling.possible}

    def annotated(self, cloud: PointCloud, prepared: PreparedCloud, rows: RowLabels) -> PointCloud:
        """`rows` are those of `prepared`."""
        result, request, before = self._labelling, self._request, cloud.metadata
        confidence = rows.confidence
        if not result.is_familiar:
            confidence = result.model.doubted(confidence, len(result.possible))
        labels = prepared.for_all_rows(rows.labels, UNLABELLED)
        fields = {"label": labels, "confidence": prepared.for_all_rows(confidence, np.nan)}
        if request.codes:
            fields["classification"] = self._classes(cloud, prepared, rows)
        if request.height:
            fields[HEIGHT_FIELD] = self._heights(prepared, rows)
        # A Gaussian splat has colours too, as harmonics.
        has_colors = bool(cloud.find_fields(COLOR_SPELLINGS)) or "f_dc_0" in cloud
        if request.colorize or not has_colors:
            fields |= self._colors(labels, is_deep=before.format in ("las", "laz"))
        old_names = tuple(f"label_original {n} {name}" for n, name in before.label_names.items())
        is_turned = prepared.frame.axes is not None and prepared.frame.axes.is_geocentric
        return cloud.with_fields(fields).with_metadata(
            label_names=self._names,
            comments=before.comments + old_names,
            up=before.up if is_turned else result.choices["up"] or before.up,
            choices={"model": result.model.name} | result.choices,
            painted=not request.colorize and (before.painted or not has_colors),
            familiar=result.is_familiar,
        )

    def _classes(self, cloud: PointCloud, prepared: PreparedCloud, rows: RowLabels) -> Column:
        """A row keeps its class if asked to, if it has no prediction, or if that marks overlap."""
        assert rows.heights is not None
        codes = asprs_codes(self._labelling.model, rows.labels, rows.heights)
        if las.has_legacy_classes(cloud):
            codes = self._legacy_codes[codes]
        old, is_kept = kept_classes(cloud, self._request)
        is_kept |= ~prepared.finite | (old == las.OVERLAP)
        return np.where(is_kept, old, prepared.for_all_rows(codes, asprs.UNCLASSIFIED))

    @cached_property
    def _legacy_codes(self) -> NDArray[np.uint8]:
        """Made once, so that all chunks share one warning."""
        table = np.arange(256, dtype=np.uint8)
        used = [*label_codes(self._labelling.model)[self._found], asprs.HIGH_NOISE]
        table[used] = las.legacy_classes(table[used])
        return table

    def _heights(self, prepared: PreparedCloud, rows: RowLabels) -> Column:
        """In the unit of z."""
        frame, axes = self._labelling.frame, prepared.frame.axes
        assert frame is not None and rows.heights is not None
        metres = axes.height if axes else frame.metres
        return prepared.for_all_rows(rows.heights / np.float32(metres), np.nan)

    def _colors(self, labels: Column, is_deep: bool) -> dict[str, Column]:
        numbers = np.arange(UNLABELLED, len(self._labelling.model.description.labels))
        table = label_colors(numbers, self._names).T
        channels = table.astype(np.uint16) * 257 if is_deep else table
        places = labels.astype(np.intp) - UNLABELLED
        return {name: own[places] for name, own in zip(COLOR_FIELDS, channels, strict=True)}
