"""Joins the scans of a PTX or E57 file, each with its own pose, into one cloud."""

from dataclasses import dataclass

import numpy as np

from mccli.cloud import COLOR_FIELDS, Column, Metadata, PointCloud
from mccli.geometry import Points
from mccli.io.colors import rescaled


@dataclass(frozen=True)
class Scan:
    xyz: Points  # with the pose applied; NaN where the scanner got no return
    fields: dict[str, Column]
    origin: tuple[float, float, float] | None
    grid: tuple[int, int] | None = None


def joined_fields(pieces: list[tuple[int, dict[str, Column]]]) -> dict[str, Column]:
    """From each piece's size and fields. Colours of different depths all get 16 bits."""
    colored = [own for _, own in pieces if own.keys() >= set(COLOR_FIELDS)]
    if len({own["red"].dtype for own in colored}) > 1:
        for own in colored:
            own |= zip(
                COLOR_FIELDS, rescaled([own[n] for n in COLOR_FIELDS], 65535)[0], strict=True
            )
    fields = {}
    for name, model in {n: v for _, own in pieces for n, v in own.items()}.items():
        filler, width = np.nan if model.dtype.kind == "f" else 0, model.shape[1:]
        parts = [
            own.get(name, np.full((size, *width), filler, model.dtype)) for size, own in pieces
        ]
        fields[name] = np.concatenate(parts)
    return fields


def joined(scans: list[Scan]) -> PointCloud:
    if len(scans) == 1:
        (scan,) = scans
        return PointCloud(
            scan.xyz,
            scan.fields,
            None,
            Metadata(viewpoint=scan.origin, grid=scan.grid, format_up="z"),
        )
    fields = joined_fields([(len(scan.xyz), scan.fields) for scan in scans])
    sizes = [len(scan.xyz) for scan in scans]
    fields["scan"] = np.repeat(np.arange(len(scans), dtype=np.int32), sizes)
    origins = tuple(scan.origin for scan in scans if scan.origin)
    metadata = Metadata(scan_origins=origins if len(origins) == len(scans) else (), format_up="z")
    xyz = np.concatenate([np.empty((0, 3)), *(scan.xyz for scan in scans)])
    return PointCloud(xyz, fields, None, metadata)
