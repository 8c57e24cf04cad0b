"""Joins the rows of several clouds, and reconciles their fields, labels and headers."""

import io
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mccli.cloud import COLOR_FIELDS, Column, Layout, Metadata, PointCloud
from mccli.crs import CRS_NAME
from mccli.errors import FileError, warn
from mccli.geometry import Points, bounds
from mccli.io import colors, read
from mccli.io.sources import CommonSystem, Source, SourceLike, as_sources, some_of
from mccli.progress import track

UNLABELLED = -1


def merge(clouds: SourceLike | Iterable[SourceLike]) -> PointCloud:
    """Return one cloud with all the rows of some clouds, files or folders, in order.

    A field that an input lacks is blank on its rows. Labels are matched by name. Whatever is
    changed or lost is named in a warning, and differing reference systems are an error.
    """
    parts = list(merged_chunks(as_sources(clouds)))
    starts = np.cumsum([0, *map(len, parts)])
    faces = [p.faces + at for p, at in zip(parts, starts, strict=False) if p.faces is not None]
    return PointCloud(
        np.concatenate([part.xyz for part in parts]),
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0].fields},
        np.concatenate(faces) if faces else None,
        parts[0].metadata,
    )


def merged_chunks(sources: list[Source]) -> Iterator[PointCloud]:
    """The result in pieces, each with the same fields, types and metadata."""
    heads, system = [], CommonSystem()
    for source in sources:
        with source.named():
            heads.append(source.head())
        system.add(source.name, heads[-1].metadata.crs)
    metadata = replace(_metadata(heads), crs=system.result(), layout=_layout(sources, heads))
    schema = _Schema(sources, heads, metadata)
    for number, source in enumerate(track(sources, "Files")):
        for chunk in source.chunks():
            yield schema.conformed(chunk, number)
        source.release()


def _metadata(heads: list[PointCloud]) -> Metadata:
    """What holds of all the inputs."""
    every = [head.metadata for head in heads]
    if len(every) == 1:
        return replace(every[0], choices={})

    def shared(name: str) -> Any:
        values = {getattr(about, name) for about in every}
        return values.pop() if len(values) == 1 else None

    has_scans = all(head.metadata.scan_origins and "scan" in head for head in heads)
    if any(about.viewpoint != shared("viewpoint") for about in every) or (
        any(about.scan_origins for about in every) and not has_scans
    ):
        warn("the inputs were scanned from different places: their viewpoints are left out")
    if len(ups := {about.up or about.format_up for about in every} - {None}) > 1:
        warn(f"the inputs' up axes differ ({', '.join(sorted(map(str, ups)))}): none is turned")
    is_las = all(about.format in ("las", "laz") for about in every)
    return Metadata(
        format=every[0].format if is_las else shared("format"),
        comments=tuple(dict.fromkeys(line for about in every for line in about.comments)),
        viewpoint=shared("viewpoint"),
        scan_origins=tuple(place for about in every for place in about.scan_origins if has_scans),
        coordinate_type=shared("coordinate_type") or "float64",
        up=shared("up"),
        painted=bool(shared("painted")),
        format_up=shared("format_up"),
    )


def _layout(sources: list[Source], heads: list[PointCloud]) -> Layout | None:
    """A LAS header, if every input has one. It may have come through a pipe."""
    layouts = [head.metadata.layout for head in heads]
    if len(layouts) == 1:
        return layouts[0]
    carried = [header for own in layouts if own and (header := own.las_header())]
    if len(carried) < len(layouts):
        if lost := {name for own in layouts if own for name in own.extras()} - {CRS_NAME}:
            warn(f"the result cannot hold the inputs' {', '.join(sorted(lost))}: left out")
        return None
    from mccli.io.las.merging import merged_layout

    las: list[Any] = [read(io.BytesIO(header)).metadata.layout for header in carried]
    corners = np.concatenate([_corners(source) for source in sources])
    corners = np.stack(bounds(corners)) if len(corners) else np.zeros((2, 3))
    return merged_layout(las, corners)


def _corners(source: Source) -> Points:
    """Its lowest and highest coordinates, or none."""
    if source.reader:
        corners = np.stack(source.reader.bounds)
        return corners if source.count and np.isfinite(corners).all() else corners[:0]
    xyz = source.whole().xyz[source.whole().finite()]
    return np.stack(bounds(xyz)) if len(xyz) else xyz


class _Schema:
    """The result's fields, and how each input's become those."""

    def __init__(self, sources: list[Source], heads: list[PointCloud], metadata: Metadata) -> None:
        self._has_new_angles = any("scan_angle" in head for head in heads) and bool(metadata.layout)
        depths = {head["red"].dtype for head in heads if head.fields.keys() >= set(COLOR_FIELDS)}
        self._has_mixed_colors = len(depths) > 1
        names, self._renumbered = _label_numbers([head.metadata.label_names for head in heads])
        counts = [len(head.metadata.scan_origins) * bool(metadata.scan_origins) for head in heads]
        self._first_scans = np.cumsum([0, *counts]).tolist()
        if self._has_mixed_colors:
            warn("the inputs store colours in different ranges: all now run from 0 to 65,535")
        if moved := [own.name for own, new in zip(sources, self._renumbered, strict=True) if new]:
            warn(f"{some_of(moved)}: labels are renumbered, since others use their numbers")

        marks = {
            name: {head.metadata.no_data.get(name) for head in heads if name in head}
            for head in heads
            for name in head.metadata.no_data
        }
        self._unmarked = {name for name, own in marks.items() if len(own) > 1}  # NaN takes over
        no_data = {n: m for head in heads for n, m in head.metadata.no_data.items()}
        no_data = {name: mark for name, mark in no_data.items() if name not in self._unmarked}
        self._metadata = replace(metadata, label_names=names, no_data=no_data)
        self._blanks: dict[str, Column] = {}  # for each field, a row of the inputs that lack it
        inputs = {own: self._adapted(heads[number], number) for number, own in enumerate(sources)}
        for name in dict.fromkeys(name for fields in inputs.values() for name in fields):
            self._blanks[name] = self._blank(name, inputs)
        self._report_blanks(inputs)

    def _adapted(self, cloud: PointCloud, number: int) -> dict[str, Column]:
        fields = dict(cloud.fields)
        for name in self._unmarked & fields.keys():
            fields[name] = cloud.values(name).astype(np.float64)
        if self._has_new_angles:
            from mccli.io.las.merging import with_new_scan_angle

            fields = with_new_scan_angle(fields)
        if self._has_mixed_colors and fields.keys() >= set(COLOR_FIELDS):
            deep = colors.rescaled([fields[name] for name in COLOR_FIELDS], 65535)[0]
            fields |= zip(COLOR_FIELDS, deep, strict=True)
        if self._renumbered[number] and "label" in fields:
            fields["label"] = fields["label"].astype(np.result_type(fields["label"], np.int32))
            for old, new in self._renumbered[number].items():
                fields["label"][cloud["label"] == old] = new
        if self._first_scans[number]:
            fields["scan"] = fields["scan"].astype(np.int32) + self._first_scans[number]
        return fields

    def _blank(self, name: str, inputs: dict[Source, dict[str, Column]]) -> Column:
        columns = {source: fields[name] for source, fields in inputs.items() if name in fields}
        first_source, first = next(iter(columns.items()))
        for source, values in columns.items():
            is_alike = (values.dtype.kind in "fiub") == (first.dtype.kind in "fiub")
            if not is_alike or values.shape[1:] != first.shape[1:]:
                cause = f"its field '{name}' is of another kind than that of {first_source.name}"
                raise FileError(source.name, cause)
        dtype = np.result_type(*{values.dtype for values in columns.values()})
        if dtype.kind == "f" and any(v.dtype.str[1:] in ("i8", "u8") for v in columns.values()):
            warn(f"the field '{name}' becomes floating point, which keeps 15 digits of a number")
        blank = np.zeros((1, *first.shape[1:]), dtype)
        if len(columns) == len(inputs) or dtype.kind not in "fiu":
            return blank
        if name in self._metadata.no_data:
            return np.full_like(blank, self._metadata.no_data[name])
        if name == "label":
            return np.full_like(blank, UNLABELLED, np.result_type(dtype, np.int8))
        return np.full_like(blank, np.nan) if dtype.kind == "f" and name != "gps_time" else blank

    def _report_blanks(self, inputs: dict[Source, dict[str, Column]]) -> None:
        lacking: dict[str, list[str]] = {}
        for source, fields in inputs.items():
            if source.count and (names := [name for name in self._blanks if name not in fields]):
                lacking.setdefault(", ".join(names), []).append(source.name)
        for listed, sources in lacking.items():
            warn(f"{some_of(sources)}: no {listed}, which the result leaves blank on those rows")

    def conformed(self, cloud: PointCloud, number: int) -> PointCloud:
        own = self._adapted(cloud, number)
        fields = {
            name: own[name].astype(blank.dtype, copy=False)
            if name in own
            else blank.repeat(len(cloud), axis=0)
            for name, blank in self._blanks.items()
        }
        return PointCloud(cloud.xyz, fields, cloud.faces, self._metadata)


def _label_numbers(every: list[Mapping[int, str]]) -> tuple[dict[int, str], list[dict[int, int]]]:
    """The result's label names, and the numbers that change in each input."""
    names: dict[int, str] = {}
    changes = []
    for own in every:
        earlier, changed = {name: number for number, name in names.items()}, {}
        for number, name in own.items():
            if names.get(number) != name and (name in earlier or number in names):
                changed[number] = earlier.get(name, max([*names, *own]) + 1)
            names[changed.get(number, number)] = name
        changes.append(changed)
    return dict(sorted(names.items())), changes
