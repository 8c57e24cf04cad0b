"""The facts that `mccli info` reports, of a cloud in memory or of a file read in chunks."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mccli.cloud import Column, PointCloud
from mccli.geometry import Points, bounds
from mccli.metric import SAMPLE_ROWS, MetricFrame
from mccli.units import unit_name

if TYPE_CHECKING:
    from mccli.io.chunks import ChunkReader


def summarize(cloud: PointCloud) -> dict[str, Any]:
    return _facts(cloud, [cloud.xyz], len(cloud))


def summarize_chunks(source: "ChunkReader") -> dict[str, Any]:
    return _facts(source.empty, (chunk.xyz for chunk in source.chunks(())), source.count)


def _type_of(values: Column) -> str:
    name = {"T": "text", "U": "text", "O": "list"}.get(values.dtype.kind, values.dtype.name)
    return name if values.ndim == 1 else f"{name}[{values.shape[1]}]"


def _facts(cloud: PointCloud, pieces: Iterable[Points], count: int) -> dict[str, Any]:
    """`cloud` gives all but the coordinates."""
    corners: list[Points] = []
    sample: list[Points] = [np.empty((0, 3))]
    finite_count = 0
    for xyz in pieces:
        finite = PointCloud(xyz).finite()
        points = xyz if finite.all() else xyz[finite]
        finite_count += len(points)
        corners += bounds(points) if len(points) else ()
        sample.append(points[:: count // SAMPLE_ROWS + 1].copy())
    low, high = (
        (corner.tolist() for corner in bounds(np.array(corners))) if corners else (None, None)
    )
    about = cloud.metadata
    types = dict.fromkeys("xyz", about.coordinate_type)
    types |= {name: _type_of(values) for name, values in cloud.fields.items()}
    stated = about.crs and about.crs.axes()
    axes = MetricFrame.of(replace(cloud, xyz=np.concatenate(sample), fields={}, faces=None)).axes
    return {
        "format": about.format,
        "points": count,
        "finite_points": finite_count,
        "faces": 0 if cloud.faces is None else len(cloud.faces),
        "min": low,
        "max": high,
        "fields": list(types),
        "types": types,
        "crs": stated.name if stated else about.crs and "not understood",
        "units": axes and str(axes.units),
        "height_units": axes and str(unit_name(axes.height)),
        "labels": dict(about.label_names),
        "viewpoint": about.viewpoint,
        "grid": about.grid,
        "extras": about.layout.extras() if about.layout else [],
    }
