"""Checks the values that a person typed into a recipe against a dataclass."""

from collections.abc import Collection
from dataclasses import fields
from difflib import get_close_matches
from typing import Any, NoReturn, TypeVar, get_args, get_origin

from mccli.errors import MccliError

T = TypeVar("T")

_ONE = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}
_MANY = {int: "whole numbers", float: "numbers", str: "texts", list: "lists", dict: "tables"}


def refuse(name: str, wanted: str, value: object) -> NoReturn:
    raise MccliError(f"'{name}' must be {wanted}, not {value!r}")


def _is_a(value: object, kind: Any) -> bool:
    outer, inner = get_origin(kind) or kind, get_args(kind)
    if kind is Any:
        return True
    if not isinstance(value, (int, float) if outer is float else outer):
        return False
    if isinstance(value, bool):  # which Python counts among the numbers
        return outer is bool
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return all(_is_a(item, inner[-1]) for item in items)


def check_type(name: str, value: object, kind: Any) -> None:
    if _is_a(value, kind):
        return
    if kind in _ONE:
        refuse(name, _ONE[kind], value)
    outer, item = "a list" if get_origin(kind) is list else "a table", get_args(kind)[-1]
    items = _MANY.get(get_origin(item) or item)
    refuse(name, f"{outer} of {items}" if items else outer, value)


def check_fields(settings: Any, never_zero: tuple[str, ...] = ()) -> None:
    """Each field must be of its declared type, and no number may be negative."""
    for entry in fields(settings):
        name, value = entry.name, getattr(settings, entry.name)
        check_type(name, value, entry.type)
        is_negative = isinstance(value, int | float) and not value >= 0
        if name in never_zero and (is_negative or not value):
            refuse(name, "a list of one or more" if value == [] else "more than 0", value)
        if is_negative:
            refuse(name, "0 or more", value)


def check_choice(name: str, value: object, known: tuple[object, ...]) -> None:
    if value not in known:
        raise MccliError(f"'{name}' takes {', '.join(map(str, known))}, not {value!r}")


def check_keys(table: Collection[str], known: Collection[str]) -> None:
    if unknown := set(table) - set(known):
        close = get_close_matches(min(unknown), known, 1)
        hint = f"did you mean '{close[0]}'?" if close else f"the keys are {', '.join(known)}"
        raise MccliError(f"unknown key '{min(unknown)}': {hint}")


def from_table(kind: type[T], table: dict[str, Any]) -> T:
    check_keys(table, [entry.name for entry in fields(kind)])  # type: ignore[arg-type]
    return kind(**table)
