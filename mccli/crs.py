"""Coordinate reference systems, and the units that follow from them. pyproj is loaded on demand."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mccli.geometry import Points
from mccli.units import unit_name

CRS_NAME = "coordinate reference system"
_AREA_MARGIN = 5  # degrees: systems are often used somewhat beyond their official area


@dataclass(frozen=True)
class Axes:
    """What a reference system says of the coordinates."""

    name: str
    plane: float  # metres in a unit of x and y, or for angles radians
    height: float  # metres in a unit of z
    is_angular: bool = False
    is_geocentric: bool = False
    is_depth: bool = False  # z grows downwards

    @property
    def units(self) -> str | float:
        if not self.is_angular:
            return unit_name(self.plane)
        return "degrees" if math.isclose(self.plane, math.pi / 180) else f"{self.plane:g} rad"


@dataclass(frozen=True)
class ReferenceSystem:
    definition: str  # WKT, or such as "EPSG:2263+6360"; empty if only the units are known
    # In metres, where the file gives them apart from the definition, which they then overrule.
    plane_unit: float = 0.0
    height_unit: float = 0.0

    def axes(self) -> Axes | None:
        """None if the definition cannot be understood and no units stand beside it."""
        system = _parsed(self.definition) if self.definition else None
        if (
            system is None
            or not system.axis_info
            or (system.is_vertical and not system.is_compound)
        ):
            plane = self.plane_unit
            return Axes("unnamed", plane, self.height_unit or plane) if plane else None
        factors = [axis.unit_conversion_factor for axis in system.axis_info]
        is_angular = bool(system.is_geographic)
        plane = factors[0] if is_angular else self.plane_unit or factors[0]
        height = self.height_unit or (factors[2] if factors[2:] else 1.0 if is_angular else plane)
        is_depth = system.axis_info[-1].direction == "down"
        return Axes(system.name, plane, height, is_angular, bool(system.is_geocentric), is_depth)

    def wkt(self) -> str | None:
        """With the units that stand beside the definition written into it."""
        axes, own = self.axes(), ReferenceSystem(self.definition).axes()
        if "[" in self.definition and (own is None or _same_units(axes, own)):
            return self.definition
        if axes is None or own is None:
            return None
        import pyproj

        system = _parsed(self.definition)
        for version in ("WKT1_GDAL", "WKT2_2019"):  # LAS asks for the first, which cannot say all
            with suppress(pyproj.exceptions.CRSError):
                return (system if _same_units(axes, own) else _in_units(system, axes)).to_wkt(
                    version
                )
        return None

    def height_of_geocentric(self, place: Points) -> float:
        """Roughly, in metres above the ellipsoid."""
        system = _parsed(self.definition)
        shape = system.ellipsoid
        metres = place * system.axis_info[0].unit_conversion_factor
        radii = np.array([shape.semi_major_metre, shape.semi_major_metre, shape.semi_minor_metre])
        return float((np.hypot.reduce(metres / radii) - 1) * shape.semi_major_metre)

    def projection(self) -> "Projection | None":
        system, axes = _parsed(self.definition) if self.definition else None, self.axes()
        if system is None or axes is None or not system.is_projected:
            return None
        import pyproj

        system = system.sub_crs_list[0] if system.is_compound else system
        system = system.source_crs if system.is_bound else system
        try:
            formula = pyproj.Proj(system)
        except pyproj.exceptions.ProjError:
            return None
        return Projection(system, formula, axes.plane) if formula.has_inverse else None


@dataclass(frozen=True)
class Projection:
    """The map projection of a reference system. Places are x and y as the file stores them."""

    system: Any
    formula: Any
    unit: float  # metres

    def _degrees(self, places: Points) -> tuple[Points, Points]:
        x, y = places.T * self.unit / self.system.axis_info[0].unit_conversion_factor
        longitudes, latitudes = self.formula(x, y, inverse=True)
        return longitudes, latitudes

    def stretch(self, place: Points) -> Points | None:
        """[2, 2]: takes short steps on the map to their true lengths. None off the globe."""
        steps = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) / self.unit  # of a metre on the map
        longitudes, latitudes = self._degrees(place + steps)
        start = np.full(3, longitudes[0]), np.full(3, latitudes[0])
        lengths = self.system.get_geod().inv(*start, longitudes[1:], latitudes[1:])[2]
        xx, yy, diagonal = lengths**2
        if not np.isfinite(lengths).all():
            return None
        xy = (diagonal - xx - yy) / 2
        squares, directions = np.linalg.eigh([[xx, xy], [xy, yy]])
        return directions * np.sqrt(squares) @ directions.T if squares[0] > 1e-4 else None

    def covers(self, place: Points) -> bool | None:
        """Whether the place is in the system's area of use. None if that is unknown."""
        area = self.system.area_of_use
        if area is None and (code := self.system.to_authority()):
            area = _parsed(":".join(code)).area_of_use
        if area is None:
            return None
        longitude, latitude = self._degrees(place)
        width = (area.east - area.west) % 360 or 360
        is_along = (longitude - area.west + _AREA_MARGIN) % 360 <= width + 2 * _AREA_MARGIN
        return bool(is_along and area.south - _AREA_MARGIN <= latitude <= area.north + _AREA_MARGIN)


def _same_units(one: Axes | None, other: Axes) -> bool:
    return one is not None and np.allclose(
        (one.plane, one.height), (other.plane, other.height), 1e-9, 0
    )


def _in_units(system: Any, axes: Axes) -> Any:
    """The system with these units. One without heights gets a vertical system of unknown datum."""
    import pyproj

    def unit(metres: float) -> dict[str, Any]:
        names = {"m": "metre", "ft": "foot", "us-ft": "US survey foot"}
        name = names.get(str(unit_name(metres)), "unknown")
        return {"type": "LinearUnit", "name": name, "conversion_factor": metres}

    parts = [part.to_json_dict() for part in system.sub_crs_list or [system]]
    if len(system.axis_info) < 3 and axes.height != (1 if axes.is_angular else axes.plane):
        up = {"name": "Height", "abbreviation": "H", "direction": "up", "unit": "metre"}
        parts.append(
            {
                "type": "VerticalCRS",
                "name": "unknown",
                "datum": {"type": "VerticalReferenceFrame", "name": "unknown"},
                "coordinate_system": {"subtype": "vertical", "axis": [up]},
            }
        )
    for part in (part.get("source_crs", part) for part in parts):
        for axis in part["coordinate_system"]["axis"]:
            is_height = axis["direction"] in ("up", "down")
            metres = axes.height if is_height else axes.plane
            old = axis["unit"]["conversion_factor"] if isinstance(axis["unit"], dict) else 1
            if (is_height or not axes.is_angular) and not math.isclose(old, metres):
                axis["unit"] = unit(metres)
                part.pop("id", None)  # or readers would look the old unit up
    whole = {"type": "CompoundCRS", "name": system.name, "components": parts}
    return pyproj.CRS.from_json_dict(whole if len(parts) > 1 else parts[0])


@lru_cache(32)
def _parsed(definition: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS(definition)
    except pyproj.exceptions.CRSError:
        # A height system that is unknown must not hide the horizontal one.
        is_pair = definition.startswith("EPSG:") and "+" in definition
        return _parsed(definition.partition("+")[0]) if is_pair else None


def metres_in_epsg_unit(code: int) -> float:
    """0 for a code that is no unit of length."""
    usual = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}
    if code in usual or not 1024 <= code < 32767:
        return usual.get(code, 0.0)
    from pyproj.database import get_units_map

    units = get_units_map("EPSG", "linear").values()
    return next((float(unit.conv_factor) for unit in units if unit.code == str(code)), 0.0)
