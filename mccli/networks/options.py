"""Checks a network's options, which come from a recipe or from a model file's header."""

from collections.abc import Sequence
from math import inf
from typing import Any

WIDEST, DEEPEST = 8192, 256


def check_count(name: str, value: Any, least: int, most: int) -> None:
    if not (isinstance(value, int) and least <= value <= most):
        raise ValueError(f"'{name}' takes whole numbers from {least} to {most}, not {value!r}")


def check_levels(radii: Any, widths: Any, depths: Any, fewest: int = 1, bare: int = 0) -> None:
    """Each level needs a radius and a width, and all but the first `bare` need a depth."""
    for name, values in {"radii": radii, "widths": widths, "depths": depths}.items():
        if not isinstance(values, Sequence):
            raise ValueError(f"'{name}' must be a list, not {values!r}")
    if len(radii) < fewest or not all(isinstance(r, int | float) and 0 < r < inf for r in radii):
        raise ValueError(f"'radii' takes {fewest} or more positive numbers, not {radii!r}")
    if len(widths) != len(radii):
        raise ValueError(f"'widths' needs one number for each of the {len(radii)} radii")
    if len(depths) < len(radii) - bare:
        raise ValueError(f"'depths' needs {len(radii) - bare} numbers for {len(radii)} radii")
    for width in widths:
        check_count("widths", width, 1, WIDEST)
    for depth in depths:
        check_count("depths", depth, 0, DEEPEST)
