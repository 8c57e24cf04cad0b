"""Coordinate reference systems, and the units that follow from them. pyproj is loaded on demand."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from mccli.units import unit_name

CRS_NAME = "coordinate reference system"


@dataclass(frozen=True)
class Axes:
    """What a reference system says of the coordinates."""

    name: str
    plane: float  # metres in a unit of x and y, or for angles radians
    height: float  # metres in a unit of z
    is_angular: bool = False
    is_geocentric: bool = False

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
        return Axes(system.name, plane, height, is_angular, bool(system.is_geocentric))

    def wkt(self) -> str | None:
        if "[" in self.definition:
            return self.definition
        system = _parsed(self.definition) if self.definition else None
        return None if system is None else system.to_wkt("WKT1_GDAL") or system.to_wkt()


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
