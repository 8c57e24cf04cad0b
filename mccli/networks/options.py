"""Checks the options of a recipe or a model file against a network's own arguments."""

import inspect
import math
from collections.abc import Callable
from typing import Any

from mccli.settings import check_choice, check_keys, check_type, refuse

_CHOICES = {
    "estimator": ("mc", "normalized", "avg"),
    "mlp_width": (4, 8, 16),
    "basis": tuple(range(8, 65, 8)),
}
_MAY_BE_ZERO = ("depth", "depths", "dropout")
_WIDEST, _DEEPEST = 4096, 64  # far beyond any use, and short of exhausting the memory
_MOST = dict.fromkeys(("width", "widths", "k"), _WIDEST) | {"depth": _DEEPEST, "depths": _DEEPEST}
_MOST["dropout"] = 1


def _check_value(name: str, value: Any, default: Any) -> None:
    is_list = isinstance(default, tuple)
    kind: Any = type(default[0] if is_list else default)
    check_type(name, value, list[kind] if is_list else kind)
    if name in _CHOICES:
        check_choice(name, value, _CHOICES[name])
    elif kind in (int, float):
        may_be_zero, most = name in _MAY_BE_ZERO, _MOST.get(name, math.inf)
        for number in value if is_list else [value]:
            if not (math.isfinite(number) and 0 <= number <= most and (number or may_be_zero)):
                wanted = "0 or more" if may_be_zero else "more than 0"
                wanted += f" and at most {most}" if name in _MOST else " and finite"
                refuse(name, f"a list of numbers, each {wanted}" if is_list else wanted, value)


def _check_levels(network: str, options: dict[str, Any]) -> None:
    """The first radius of `detailed` is that of its detail, which has no blocks."""
    radii, has_detail = options["radii"], network == "detailed"
    fewest = 2 if has_detail or options.get("whole_shape") else 1
    if len(radii) < fewest:
        refuse("radii", f"a list of {fewest} or more numbers", radii)
    if len(options["widths"]) != len(radii):
        refuse("widths", f"{len(radii)} numbers, one for each radius", list(options["widths"]))
    if len(options["depths"]) < (levels := len(radii) - has_detail):
        wanted = f"{levels} numbers, one for each radius" + " but the first" * has_detail
        refuse("depths", wanted, list(options["depths"]))


def check_options(name: str, build: Callable[..., object], options: dict[str, Any]) -> None:
    _shape, *arguments = inspect.signature(build).parameters.values()
    defaults = {argument.name: argument.default for argument in arguments}
    check_keys(options, defaults)
    for key, value in options.items():
        _check_value(key, value, defaults[key])
    if "radii" in defaults:
        _check_levels(name, defaults | options)
