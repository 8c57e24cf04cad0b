"""What a predictor works on: a cloud's finite rows, and the surface that they lie on."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import COLOR_SPELLINGS, Column, PointCloud, format_up, returns_of, usable_rows
from mccli.errors import plural
from mccli.ext.surface import Floats
from mccli.geometry import Points, rows_of, to_local
from mccli.metric import MetricFrame
from mccli.progress import log
from mccli.sampling.mesh import sample_surface, surface_area

MESH_POINTS = 100_000
FEWEST_NO_RETURNS = 8  # fewer rows at the origin may well be a corner of the thing


def declared_up(cloud: PointCloud, up: str) -> str:
    """The given axis. For "auto" it is z on a map, and otherwise what the format says, if any."""
    system = cloud.metadata.crs
    if up == "auto":
        return "z" if system else format_up(cloud) or up
    axes = system.axes() if system else None
    # Depths are negated when the cloud is prepared, and the user speaks of the stored axis.
    return {"z": "-z", "-z": "z"}.get(up, up) if axes and axes.is_depth else up


def _no_returns(cloud: PointCloud) -> NDArray[np.bool_]:
    """Mask the rows at exactly 0,0,0, if they stand for pulses that never came back."""
    x, y, z = cloud.xyz.T
    is_zero = (x == 0) & (y == 0) & (z == 0)
    is_no_place = cloud.metadata.viewpoint == (0, 0, 0) or cloud.metadata.crs is not None
    count = int(is_zero.sum())
    if cloud.is_mesh or not (1 if is_no_place else FEWEST_NO_RETURNS) <= count < len(cloud):
        return np.zeros(len(cloud), np.bool_)
    return is_zero


@dataclass(frozen=True)
class PreparedCloud:
    """`xyz` holds the rows that need answers. For a mesh, points of its surface follow them."""

    finite: NDArray[np.bool_]
    xyz: Points
    answers: int
    colors: Points | None
    surface_normals: Points | None = None
    returns: NDArray[np.uint8] | None = None
    frame: MetricFrame = field(default_factory=MetricFrame)
    is_on_map: bool = False
    dense: Points | None = None  # if `xyz` is only an even sample: some places at their density

    @classmethod
    def of(
        cls,
        cloud: PointCloud,
        seed: int,
        fate: str = "kept, with no prediction",
        *,
        has_units: bool = False,
        keeps_zeros: bool = False,
    ) -> "PreparedCloud":
        """With `has_units` the caller knows the unit of length, whatever the file says it is."""
        finite = usable_rows(cloud, fate)
        if not keeps_zeros and (zeros := _no_returns(cloud)).any():
            log.info(
                "%s at exactly 0,0,0, taken for no return: %s",
                plural(int(zeros.sum()), "row"),
                fate,
            )
            finite &= ~zeros
        frame, is_on_map = MetricFrame.of(cloud), cloud.metadata.crs is not None
        if has_units and frame.axes and not (frame.axes.is_angular or frame.axes.is_geocentric):
            cloud = replace(cloud, xyz=cloud.xyz @ frame.turn) if frame.axes.is_depth else cloud
            frame = MetricFrame()
        cloud = frame.cloud(cloud)
        xyz, returns = cloud.xyz, returns_of(cloud)
        colors = cloud.colors if cloud.find_fields(COLOR_SPELLINGS) else None  # never a splat's
        if not finite.all():
            xyz, colors = xyz[finite], None if colors is None else colors[finite]
            returns = None if returns is None else returns[finite]
        if not (cloud.is_mesh and surface_area(cloud) > 0):
            return cls(finite, xyz, len(xyz), colors, None, returns, frame, is_on_map)
        drawn = sample_surface(
            cloud.with_metadata(layout=None), MESH_POINTS, np.random.default_rng(seed)
        )
        if colors is not None and drawn.colors is not None:
            colors = np.concatenate([colors, drawn.colors])
        joined = np.concatenate([xyz, drawn.xyz])
        return cls(finite, joined, len(xyz), colors, drawn.normals, None, frame, is_on_map)

    @property
    def is_survey(self) -> bool:
        """No single object is on a map, or was scanned with several returns a pulse."""
        return self.is_on_map or self.returns is not None

    @property
    def units(self) -> str | float | None:
        """The name of the file's unit, if its reference system gives one."""
        return self.frame.axes.units if self.frame.axes and self.frame.metres else None

    def without(self, excluded: NDArray[np.bool_]) -> "PreparedCloud":
        """With no answers wanted for these rows of `xyz`. A mesh stays whole."""
        if self.surface_normals is not None or not excluded.any():
            return self
        finite, kept = self.finite.copy(), ~excluded
        finite[self.finite] = kept
        return replace(
            self,
            finite=finite,
            xyz=self.xyz[kept],
            answers=int(kept.sum()),
            colors=rows_of(self.colors, kept),
            returns=rows_of(self.returns, kept),
        )

    @cached_property
    def local(self) -> Floats:
        return to_local(self.xyz)

    @cached_property
    def queries(self) -> Floats:
        return self.local if self.surface_normals is None else self.local[: self.answers]

    @property
    def surface(self) -> Floats:
        return self.local if self.surface_normals is None else self.local[self.answers :]

    @property
    def surface_xyz(self) -> Points:
        """The surface in the file's coordinates."""
        return self.xyz if self.surface_normals is None else self.xyz[self.answers :]

    @property
    def dense_xyz(self) -> Points:
        return self.surface_xyz if self.dense is None else self.dense

    def for_all_rows(self, values: Column, missing: float) -> Column:
        if self.finite.all():
            return values[: self.answers]
        rows = np.full((len(self.finite), *values.shape[1:]), missing, values.dtype)
        rows[self.finite] = values[: self.answers]
        return rows
