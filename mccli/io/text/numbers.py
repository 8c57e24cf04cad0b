"""Numbers as different countries and programs spell them."""

import re
from collections.abc import Sequence

import numpy as np

from mccli.cloud import Column
from mccli.errors import CloudError, warn

_SPACES = " \xa0\u202f\u2009'\u2019"
_NUMBER = re.compile(
    rf"(?i)[-+\u2212]?(?:(?:(?:[0-9]{{1,3}}(?:[.,{_SPACES}][0-9]{{3}})+|[0-9]+)(?:[.,][0-9]*)?|[.,][0-9]+)"
    r"(?:[ed][-+\u2212]?[0-9]+)?|nan(?:\(\w*\))?|inf(?:inity)?|1\.#(?:qnan|snan|ind)0*)"
)
_MISSING = frozenset(("", "na", "n/a", "#n/a", "null", "none", "-"))
# What a spreadsheet shows for a formula that failed, in any language: #DIV/0!, #WERT!, #NAME?.
ERROR_CELL = r"#[¡¿]?[A-ZÀ-ÝА-Я][A-ZÀ-ÝА-Я/0_]{1,12}[!?]|#N/[AD]|#NV\b|#{3,}(?=[,;\t] *[-\d])"
_ERROR = re.compile(rf"{ERROR_CELL}|#{{3,}}|Err:\d{{3}}")
_INTEGER = re.compile(r"[-+]?[0-9]{1,20}")
_NOT_A_NUMBER = re.compile(r"(?i).*(?:nan|#).*")
_TIDY = str.maketrans("\u2212dD", "-ee", _SPACES)
_MARKED = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}([.,])[0-9]{3}")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or _ERROR.fullmatch(cell.strip()) is not None


def decimal_mark(columns: Sequence[Sequence[str]], lines: Sequence[int], separator: str) -> str:
    """Whether these numbers use a decimal point or a decimal comma."""
    if not any("," in "".join(column) for column in columns):
        return "."
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}  # as in 1,234
    for column in columns:
        for line, cell in zip(lines, column, strict=True):
            marks = [c for c in cell if c in ".,"]
            if match := _MARKED.fullmatch(cell.strip()):
                unsure.setdefault(match[1], (line, cell))
            elif marks and "#" not in cell:
                only_groups = len(marks) > 1 and len(set(marks)) == 1
                sure.setdefault(".,"[marks[0] == "."] if only_groups else marks[-1], (line, cell))
    seen = sure or unsure
    if len(seen) > 1:
        (line, cell), (other_line, other) = sorted(seen.values())
        raise CloudError(
            f"line {line} has {cell!r} and line {other_line} has {other!r}: use one decimal mark"
        )
    mark = next(iter(seen), ".")
    doubtful = (
        unsure.get(".,"[mark == "."]) if sure else unsure.get(",") if separator != ";" else None
    )
    if doubtful:
        role = "a thousands separator" if sure else "a decimal comma"
        warn(f"line {doubtful[0]}: the mark in {doubtful[1]!r} is ambiguous, and is read as {role}")
    return mark


def is_name(cell: str) -> bool:
    """Digits that a number would not give back, such as 007."""
    return cell.isdigit() and len(cell) > 1 and (cell[0] == "0" or len(cell) > 20)


def to_numbers(cells: Sequence[str], mark: str) -> Column:
    """Cells that are all numbers or missing. Integers stay exact."""
    if all(map(_INTEGER.fullmatch, cells)):
        integers = list(map(int, cells))
        for dtype in (np.int64, np.uint64):
            if np.iinfo(dtype).min <= min(integers) and max(integers) <= np.iinfo(dtype).max:
                return np.array(integers, dtype)
    if mark == ".":
        try:
            return np.array(list(map(float, cells)))
        except ValueError:
            pass
    grouping = ".,"[mark == "."]
    return np.array(
        [
            np.nan
            if is_missing(cell) or _NOT_A_NUMBER.fullmatch(cell)
            else float(cell.translate(_TIDY).replace(grouping, "").replace(mark, "."))
            for cell in cells
        ]
    )
