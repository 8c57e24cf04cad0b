"""Units of length."""

import math

# In metres.
UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "us-ft": 1200 / 3937, "in": 0.0254}


def metres_in(units: str | float) -> float:
    """Of a unit given by its name, or as that number."""
    try:
        metres = UNITS[units] if isinstance(units, str) and units in UNITS else float(units)
    except ValueError:
        metres = math.nan
    if not 1e-12 < metres < 1e12:
        known = ", ".join(UNITS)
        raise ValueError(f"the units are auto, {known} or metres per unit, not '{units}'")
    return metres


def unit_name(metres: float) -> str | float:
    """The number itself, for a unit without a name."""
    return next((n for n, m in UNITS.items() if math.isclose(m, metres, rel_tol=1e-7)), metres)
