"""What a model file's header and weights must be. A failure is a ValueError that names the key."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from mccli.bundled import TASK_OF
from mccli.geometry import UP_AXES
from mccli.networks.layers import Shapes, Weights

MOST_POINTS = 10**7

Rule = tuple[Callable[[Any], bool], str]


def _is_number(value: Any, least: float, most: float) -> bool:
    return isinstance(value, int | float) and least <= value <= most


def _is_list(value: Any, kind: type) -> bool:
    return isinstance(value, list) and all(isinstance(item, kind) for item in value)


def _whole_number(least: int, most: int) -> Rule:
    def holds(value: Any) -> bool:
        return isinstance(value, int) and least <= value <= most

    return holds, f"a whole number from {least} to {most}"


def _rules(header: dict[str, Any]) -> dict[str, Rule]:
    """In order: a rule may rely on those before it."""

    def are_labels(numbers: Any) -> bool:
        return _is_list(numbers, int) and all(0 <= n < len(header["labels"]) for n in numbers)

    def are_parts(parts: Any) -> bool:
        needed = header["categories"] if header["task"] == "parts" else ()
        return isinstance(parts, dict) and all(
            parts.get(c) and are_labels(parts[c]) for c in needed
        )

    names: Rule = lambda value: _is_list(value, str), "a list of names"
    table: Rule = lambda value: isinstance(value, dict), "a table"
    flag: Rule = lambda value: isinstance(value, bool), "true or false"
    return {
        "task": (lambda value: value in list(TASK_OF), f"one of {', '.join(TASK_OF)}"),
        "network": (lambda value: isinstance(value, str), "a name"),
        **dict.fromkeys(("options", "recipe", "scene"), table),
        **dict.fromkeys(("labels", "categories"), names),
        **dict.fromkeys(("any_pose", "knows_scenes", "knows_foreign"), flag),
        **dict.fromkeys(("finds_object", "asks_router", "defers_to_fit", "interpolates"), flag),
        "features": _whole_number(1, 8192),
        "points": _whole_number(1, MOST_POINTS),
        "parts": (are_parts, "each category's label numbers"),
        "unused": (are_labels, "a list of label numbers"),
        "up": (lambda value: value in list(UP_AXES), f"one of {', '.join(UP_AXES)}"),
        "temperature": (lambda value: _is_number(value, 0.01, 100), "from 0.01 to 100"),
        "unfamiliar_below": (lambda v: v is None or _is_number(v, -inf, inf), "a number or null"),
        "unfamiliar_trust": (lambda value: _is_number(value, 0, 1), "from 0 to 1"),
    }


def check_header(header: dict[str, Any]) -> None:
    """`header` has every field of a `Description`."""
    for key, (holds, wanted) in _rules(header).items():
        if not holds(header[key]):
            raise ValueError(f"'{key}' must be {wanted}, not {header[key]!r:.60}")


def check_sizes(options: dict[str, Any], weights: Weights) -> None:
    """For a network that takes memory as it is built: refuse one far larger than its weights."""
    widest = max((max(array.shape, default=1) for array in weights.values()), default=0)
    for key in ("k", "width"):
        if options.get(key, 0) > widest:
            raise ValueError(f"'{key}' is {options[key]}, but no weight is wider than {widest}")


def check_weights(weights: Weights, expected: Shapes, keys: Callable[[str], str]) -> None:
    """`keys` gives, for a weight's name, the keys of the header that decide its shape."""
    for name in {**expected, **weights}:
        found, wanted = weights[name].shape if name in weights else None, expected.get(name)
        if found != wanted:
            has, needs = ("none" if shape is None else list(shape) for shape in (found, wanted))
            raise ValueError(f"by {keys(name)}, '{name}' should be {needs}, but is {has}")
    for name, array in weights.items():
        if not np.isfinite(array).all():
            raise ValueError(f"some weights are not finite, in '{name}'")
        if name.endswith("running_var") and (array < 0).any():
            raise ValueError(f"'{name}' has a negative variance")
