"""What a predictor works on: a cloud's finite rows, and the surface that they lie on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import Column, PointCloud, usable_rows
from mccli.ext.surface import Floats
from mccli.geometry import Points, to_local
from mccli.sampling.mesh import sample_surface, surface_area

MESH_POINTS = 100_000


def declared_up(cloud: PointCloud, up: str) -> str:
    """The given axis. For "auto" it is z if the cloud is on a map, whose z is always the height."""
    layout = cloud.metadata.layout
    return "z" if up == "auto" and layout is not None and layout.is_georeferenced else up


@dataclass(frozen=True)
class Subject:
    """`xyz` holds the rows that need answers. For a mesh, points of its surface follow them."""

    finite: NDArray[np.bool_]
    xyz: Points
    answers: int
    colors: Points | None
    surface_normals: Points | None = None

    @classmethod
    def of(cls, cloud: PointCloud, seed: int, fate: str = "kept, with no prediction") -> "Subject":
        finite = usable_rows(cloud, fate)
        xyz, colors = cloud.xyz, cloud.colors
        if not finite.all():
            xyz, colors = xyz[finite], None if colors is None else colors[finite]
        if not (cloud.is_mesh and surface_area(cloud) > 0):
            return cls(finite, xyz, len(xyz), colors)
        drawn = sample_surface(
            cloud.with_metadata(layout=None), MESH_POINTS, np.random.default_rng(seed)
        )
        if colors is not None and drawn.colors is not None:
            colors = np.concatenate([colors, drawn.colors])
        return cls(finite, np.concatenate([xyz, drawn.xyz]), len(xyz), colors, drawn.normals)

    @cached_property
    def local(self) -> Floats:
        return to_local(self.xyz)

    @cached_property
    def queries(self) -> Floats:
        return self.local if self.surface_normals is None else self.local[: self.answers]

    @property
    def surface(self) -> Floats:
        return self.local if self.surface_normals is None else self.local[self.answers :]

    def for_all_rows(self, values: Column, missing: float) -> Column:
        if self.finite.all():
            return values[: self.answers]
        rows = np.full((len(self.finite), *values.shape[1:]), missing, values.dtype)
        rows[self.finite] = values[: self.answers]
        return rows
