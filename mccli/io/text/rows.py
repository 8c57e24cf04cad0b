"""A table's rows, as columns."""

import re
from dataclasses import dataclass, field

import numpy as np

from mccli.cloud import Column
from mccli.errors import CloudError, warn
from mccli.ext.text_rows import parse_rows
from mccli.io.text import cells, numbers
from mccli.io.text.preamble import Preamble, count_in, header_cells

_SUMMARY = re.compile(r"(?i)\s*(?:(?:grand |sub)?totals?|summ?e?|gesamt|mean|average)\s*:?\s*")


@dataclass
class Table:
    columns: list[Column]
    announced: int | None
    # For each column of text, its first cell that is not a number, and that cell's line.
    first_text: dict[int, tuple[int, str]] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)


def read_rows(data: bytes, preamble: Preamble, numeric: set[int]) -> Table:
    """`numeric` holds the columns that are known to be coordinates."""
    start = 0
    for _ in range(preamble.first_line - 1):
        start = data.find(b"\n", start) + 1 or len(data)
    if preamble.separator != cells.ANY_OF_THEM and (
        fast := parse_rows(data, start, preamble.width, preamble.separator)
    ):
        pairs = zip(fast.values.T, fast.fractional, strict=True)
        return Table(
            [c if fractional else c.astype(np.int64) for c, fractional in pairs], preamble.count
        )
    table = Table([], preamble.count)
    lines, rows = _split_rows(data[start:].decode(), preamble, table)
    _convert(list(zip(*rows, strict=True)), lines, preamble, numeric, table)
    return table


def _split_rows(text: str, preamble: Preamble, table: Table) -> tuple[list[int], list[list[str]]]:
    lines: list[int] = []
    rows: list[list[str]] = []
    too_long, width = [], preamble.width
    for offset, line in cells.logical_lines(text):
        number = preamble.first_line + offset - 1
        if not line[0].isdigit() and (comment := cells.comment_in(line)) is not None:
            table.comments.append(comment)
            continue
        if " #" in line and '"' not in line and len(cells.split(line, preamble.separator)) != width:
            line, _, comment = line.partition(" #")
            table.comments.append(comment.strip())
        row = cells.split(line, preamble.separator)
        while len(row) > width and not row[-1]:
            row.pop()
        if len(row) != width or not line[0].isdigit():
            if table.announced is not None and (count := count_in(line)) is not None:
                table.announced += count  # a PTS file may hold several scans
                continue
            if _is_aside(number, line, row, preamble, table):
                continue
            if rows and len(row) != width:
                row = _fitted(row, rows[0], preamble.separator)
        if len(row) < width:
            raise CloudError(f"line {number} has {len(row)} values where the others have {width}")
        if len(row) > width:
            too_long.append(number)
            continue
        lines.append(number)
        rows.append(row)
    if len(too_long) > max(1, len(rows) // 100) or not rows:
        raise CloudError(
            f"line {(too_long or [preamble.first_line])[0]} does not have {width} values"
        )
    for number in too_long[:5]:
        warn(f"line {number} has more than the {width} values of the others: left out")
    if len(too_long) > 5:
        warn(f"{len(too_long) - 5:,} more such lines are left out")
    return lines, rows


def _is_aside(number: int, line: str, row: list[str], preamble: Preamble, table: Table) -> bool:
    """A repeated header, or a note such as a total."""
    if header_cells(line, preamble.separator) == preamble.header:
        return True
    first = row[0] if row else "note"
    is_point = numbers.is_number(first) or numbers.is_missing(first)
    if (is_point or sum(map(numbers.is_number, row)) > 1) and not _SUMMARY.fullmatch(first):
        return False
    if len(table.comments) < 5:
        warn(f"line {number} is not a point, and is kept as a comment: {line[:60]!r}")
    table.comments.append(line)
    return True


def _fitted(row: list[str], model: list[str], separator: str) -> list[str]:
    """A description at the end of a row may be missing, or run to several words."""
    width = len(model)
    if len(row) < width and not any(map(numbers.is_number, model[len(row) :])):
        return row + [""] * (width - len(row))
    if len(row) > width and separator == cells.BLANKS and not numbers.is_number(row[width - 1]):
        return [*row[: width - 1], " ".join(row[width - 1 :])]
    return row


def _convert(
    columns: list[tuple[str, ...]],
    lines: list[int],
    preamble: Preamble,
    numeric: set[int],
    table: Table,
) -> None:
    for place, column in enumerate(columns):
        is_name = place not in numeric and (preamble.header is not None or place == 0 or place > 2)
        for line, cell in zip(lines, column, strict=True):
            is_value = numbers.is_number(cell) or numbers.is_missing(cell)
            if not is_value or (is_name and numbers.is_name(cell)):
                table.first_text[place] = (line, cell)
                break
        else:
            if all(map(numbers.is_missing, column)) and place not in numeric:
                table.first_text[place] = (lines[0], column[0])
    values = [column for place, column in enumerate(columns) if place not in table.first_text]
    mark = numbers.decimal_mark(values, lines, preamble.separator)
    for place, column in enumerate(columns):
        if place in table.first_text:
            table.columns.append(
                np.array(list(map(cells.unguarded, column)), np.dtypes.StringDType())
            )
            continue
        try:
            table.columns.append(numbers.to_numbers(column, mark))
        except ValueError as error:
            raise CloudError(
                f"column {place + 1} mixes ways of writing numbers ({error})"
            ) from error
