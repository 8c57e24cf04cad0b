"""A cloud's coordinates in a frame fit for measuring distances. The stored ones never change."""

from dataclasses import dataclass, field, replace

import numpy as np

from mccli.cloud import PointCloud
from mccli.crs import Axes, ReferenceSystem
from mccli.errors import warn
from mccli.geometry import Points, spread_rows
from mccli.progress import log

# Of WGS 84. Other ellipsoids differ by far less than 0.1%.
EARTH_RADIUS, ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438
SAMPLE_ROWS = 20_000
MOST_DISTORTION = 0.02  # national grids stay well within it, and are taken as they are
MOST_HEIGHT = 15_000  # metres above or below the ellipsoid
_LOCAL_REACH = 10_000  # coordinates this near the origin have most likely been shifted there


@dataclass(frozen=True)
class MetricFrame:
    """One true unit along all three axes, which for a cloud on a map are east, north and up.

    That unit is the one of the file's x and y, or the metre if those are angles.
    """

    axes: Axes | None = None
    middle: Points = field(default_factory=lambda: np.zeros(3))
    stretch: Points | None = None  # [2, 2]: undoes the distortion of a map such as Web Mercator

    @classmethod
    def of(cls, cloud: PointCloud) -> "MetricFrame":
        sample = spread_rows(cloud.xyz, SAMPLE_ROWS) if len(cloud) else cloud.xyz
        sample = sample[np.isfinite(sample).all(axis=1) & sample.any(axis=1)]
        system = cloud.metadata.crs
        axes = system.axes() if system else None
        if system and not axes:
            warn("its reference system is not understood, so its units are unknown")
        if not len(sample):
            return cls(axes)
        middle = np.quantile(sample, 0.5, axis=0, method="lower")
        if system and axes and (misfit := _misfit(system, axes, middle)):
            warn(f"its coordinates do not fit its reference system, {axes.name}, {misfit}: ignored")
            return cls()
        if not (axes and axes.is_angular) and _looks_like_degrees(sample):
            said = "its reference system says otherwise" if axes else "it names no reference system"
            warn(
                f"x and y look like degrees, and {said}: "
                "distances will be wrong, so project it first"
            )
            return cls(axes, middle)
        return cls(axes, middle, _stretch(system, axes, middle[:2]) if system and axes else None)

    @property
    def metres(self) -> float | None:
        """In the frame's unit, if the file says."""
        if self.axes is None:
            return None
        return 1.0 if self.axes.is_angular else self.axes.plane

    @property
    def is_stored(self) -> bool:
        """Whether the stored coordinates are in this frame already."""
        axes = self.axes
        if axes is None:
            return True
        is_flat = not (axes.is_angular or axes.is_geocentric) and self.stretch is None
        return is_flat and not axes.is_depth and abs(axes.height / axes.plane - 1) <= 1e-5

    @property
    def turn(self) -> Points:
        """Takes directions from the stored axes to the frame's."""
        if not (self.axes and self.axes.is_geocentric and self.middle[:2].any()):
            return np.diag([1.0, 1.0, -1.0 if self.axes and self.axes.is_depth else 1.0])
        up = self.middle * (1, 1, 1 / (1 - ECCENTRICITY_SQUARED))
        east = np.cross((0, 0, 1), up)
        rows = np.array([east, np.cross(up, east), up])
        return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))

    def apply(self, xyz: Points) -> Points:
        axes = self.axes
        if axes is None or self.is_stored:
            return xyz
        if axes.is_geocentric:
            return np.asarray((xyz - self.middle) @ self.turn.T)
        height = -axes.height if axes.is_depth else axes.height
        if not axes.is_angular:
            local = xyz * (1, 1, height / axes.plane)
            if self.stretch is not None:
                with np.errstate(invalid="ignore"):
                    local[..., :2] = (xyz[..., :2] - self.middle[:2]) @ self.stretch
            return np.asarray(local)
        flattening = 1 - ECCENTRICITY_SQUARED * np.sin(self.middle[1] * axes.plane) ** 2
        across = EARTH_RADIUS / flattening**0.5
        with np.errstate(invalid="ignore"):
            local = (xyz - self.middle * (1, 1, 0)) * (axes.plane, axes.plane, height)
            local[..., 0] -= 2 * np.pi * np.round(local[..., 0] / (2 * np.pi))
            local[..., 0] *= across * np.cos(xyz[..., 1] * axes.plane)
        local[..., 1] *= across * (1 - ECCENTRICITY_SQUARED) / flattening
        return np.asarray(local)

    def cloud(self, cloud: PointCloud) -> PointCloud:
        return cloud if self.is_stored else replace(cloud, xyz=self.apply(cloud.xyz))


def _misfit(system: ReferenceSystem, axes: Axes, middle: Points) -> str | None:
    """Why the cloud cannot be in this system, if it cannot."""
    if axes.is_angular and (np.abs(middle[:2] * axes.plane) > (2 * np.pi, np.pi / 2)).any():
        return "which is in degrees"
    if axes.is_geocentric and abs(height := system.height_of_geocentric(middle)) > MOST_HEIGHT:
        side = "above" if height > 0 else "under"
        return f"which is geocentric and puts them {abs(height) / 1000:,.0f} km {side} the ground"
    return None


def _stretch(system: ReferenceSystem, axes: Axes, place: Points) -> Points | None:
    """None where the map's lengths are near enough to true, or cannot be corrected."""
    projection = system.projection()
    if projection is None:
        return None
    stretch = projection.stretch(place)
    if stretch is not None and np.abs(stretch - np.eye(2)).max() <= MOST_DISTORTION:
        return None
    covers = stretch is not None and projection.covers(place)
    if stretch is None or not (np.abs(place).max() > _LOCAL_REACH if covers is None else covers):
        warn(
            f"its coordinates do not fit its reference system, {axes.name}, "
            "which is for another area: only its units are used"
        )
        return None
    log.info(
        "%s distorts lengths here, so they are corrected: x by %.3g, y by %.3g",
        axes.name,
        *np.diag(stretch),
    )
    return stretch


def _looks_like_degrees(sample: Points) -> bool:
    """A needle, far from the origin and within the range of longitude and latitude."""
    if len(sample) < 16:
        return False
    low, high = np.quantile(sample, [0.02, 0.98], axis=0)
    sides, far = high - low, np.maximum(np.abs(low), np.abs(high))[:2]
    width = sides[:2].max()
    in_range = far.max() <= 360 and far.min() <= 90
    return bool(
        in_range
        and sides[:2].min() > 0
        and width < min(1, far.max() / 20)
        and (sides[2] > 50 * width or width < far.max() / 5000)
    )
