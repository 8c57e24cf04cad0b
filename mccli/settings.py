"""Checks the values that a person typed into a recipe against a dataclass."""

from dataclasses import fields
from typing import Any, TypeVar, get_args, get_origin

from mccli.errors import MccliError

T = TypeVar("T")


def _is_a(value: object, kind: Any) -> bool:
    outer, inner = get_origin(kind) or kind, get_args(kind)
    if kind is Any:
        return True
    if not isinstance(value, (int, float) if outer is float else outer):
        return False
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return all(_is_a(item, inner[-1]) for item in items)


def check_fields(settings: Any, never_zero: tuple[str, ...] = ()) -> None:
    """Each field must be of its declared type, and no number may be negative."""
    for entry in fields(settings):
        value, kind = getattr(settings, entry.name), entry.type
        if not _is_a(value, kind):
            wanted = kind.__name__ if isinstance(kind, type) and not get_args(kind) else kind
            raise MccliError(f"'{entry.name}' must be a {wanted}, not {value!r}")
        is_negative = isinstance(value, int | float) and not value >= 0
        if is_negative or (entry.name in never_zero and not value):
            raise MccliError(f"'{entry.name}' cannot be {value}")


def check_choice(name: str, value: object, known: tuple[str, ...]) -> None:
    if value not in known:
        raise MccliError(f"'{name}' takes {', '.join(known)}, not {value!r}")


def from_table(kind: type[T], table: dict[str, Any]) -> T:
    unknown = table.keys() - {entry.name for entry in fields(kind)}  # type: ignore[arg-type]
    if unknown:
        raise MccliError(f"unknown key '{min(unknown)}'")
    return kind(**table)
