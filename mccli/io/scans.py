"""Joins the scans of a PTX or E57 file, each with its own pose, into one cloud."""

from dataclasses import dataclass

import numpy as np

from mccli.cloud import Column, Metadata, PointCloud
from mccli.geometry import Points


@dataclass(frozen=True)
class Scan:
    xyz: Points  # with the pose applied; NaN where the scanner got no return
    fields: dict[str, Column]
    origin: tuple[float, float, float] | None
    grid: tuple[int, int] | None = None


def joined(scans: list[Scan]) -> PointCloud:
    if len(scans) == 1:
        (scan,) = scans
        return PointCloud(
            scan.xyz, scan.fields, None, Metadata(viewpoint=scan.origin, grid=scan.grid)
        )
    fields = {}
    for name, model in {n: v for scan in scans for n, v in scan.fields.items()}.items():
        filler = np.nan if model.dtype.kind == "f" else 0
        parts = [s.fields.get(name, np.full(len(s.xyz), filler, model.dtype)) for s in scans]
        fields[name] = np.concatenate(parts)
    sizes = [len(scan.xyz) for scan in scans]
    fields["scan"] = np.repeat(np.arange(len(scans), dtype=np.int32), sizes)
    origins = tuple(scan.origin for scan in scans if scan.origin)
    metadata = Metadata(scan_origins=origins if len(origins) == len(scans) else ())
    xyz = np.concatenate([np.empty((0, 3)), *(scan.xyz for scan in scans)])
    return PointCloud(xyz, fields, None, metadata)
