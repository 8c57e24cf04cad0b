"""What comes before a table's first row: titles, comments, a count, a header."""

import re
from dataclasses import dataclass, field

from mccli.errors import CloudError, warn
from mccli.io.text import cells, names
from mccli.io.text.numbers import is_missing, is_number

SNIFFED_BYTES = 1 << 18
SNIFFED_LINES = 300


@dataclass
class Preamble:
    separator: str
    width: int
    first_line: int = 1  # of the rows
    header: list[str] | None = None
    header_line: int = 0
    count: int | None = None
    comments: list[str] = field(default_factory=list)


def count_in(line: str) -> int | None:
    match = re.fullmatch(r'\s*"?([0-9]{1,18})"?[\s,;]*', line)
    return int(match[1]) if match else None


def header_cells(line: str, separator: str) -> list[str]:
    if separator == cells.BLANKS and '"' not in line:  # keep "X (m)" together
        line = re.sub(r"\s+(?=[(\[])", "", line)
    return [cells.unguarded(cell) for cell in cells.split(line, separator)]


def _starts_rows(row: list[str], width: int) -> bool:
    if len(row) == width and all(is_number(cell) or is_missing(cell) for cell in row):
        return any(map(is_number, row))
    if len(row) == width and any(cell.startswith("#") and is_missing(cell) for cell in row):
        return True
    return (
        cells.is_row(row)
        and names.axes_named(row) < 3
        and (len(row) == width or is_number(row[0]) or sum(map(is_number, row)) > len(row) / 2)
    )


def find(data: bytes) -> Preamble:
    head = data if len(data) <= SNIFFED_BYTES else data[: data.rfind(b"\n", 0, SNIFFED_BYTES) + 1]
    lines = list(cells.logical_lines(head.decode()))
    plain = [line for _, line in lines if cells.comment_in(line) is None]
    try:
        preamble = Preamble(*cells.find_separator(plain[:SNIFFED_LINES]))
    except CloudError:
        if empty := _without_rows(lines):
            return empty
        raise
    above = []
    for number, line in lines:
        comment = cells.comment_in(line)
        if comment is None and _starts_rows(cells.split(line, preamble.separator), preamble.width):
            preamble.first_line = number
            break
        if comment is None and count_in(line) is not None and preamble.count is None:
            preamble.count = count_in(line)
        elif not re.fullmatch(r'"?sep=."?\s*', line):
            above.append((number, line if comment is None else comment, comment is not None))
    _take_header(preamble, above)
    for number, line, is_comment in above:
        if number == preamble.header_line:
            continue
        row = cells.split(line, preamble.separator)
        if not is_comment and sum(map(is_number, row)) > max(1, len(row) / 2):
            warn(f"line {number} is not a whole row, and is kept as a comment: {line[:60]!r}")
        preamble.comments.append(line if is_comment else line.strip(' \t,;"'))
    return preamble


def _without_rows(lines: list[tuple[int, str]]) -> Preamble | None:
    """A header or a count of 0 with nothing after it is a cloud of no points."""
    if not lines:
        return None
    number, line = lines[-1]
    if len(lines) == 1 and count_in(line) == 0:
        return Preamble(cells.BLANKS, 3, number + 1, list("xyz"), count=0)
    for separator in cells.SEPARATORS[:-1]:
        header = header_cells(cells.comment_in(line) or line, separator)
        if {"x", "y", "z"} <= {name.lower() for name in header}:
            return Preamble(separator, len(header), number + 1, header, number)
    return None


def _take_header(preamble: Preamble, above: list[tuple[int, str, bool]]) -> None:
    for number, line, is_comment in reversed(above):
        line = re.sub(r"(?i)^(?:columns|fields|format)\s*[:=]\s*", "", line)
        spellings = [header_cells(line, s) for s in (preamble.separator, cells.ANY_OF_THEM)]
        for header in spellings:
            while len(header) > preamble.width and not header[-1]:
                header.pop()
            if names.axes_named(header) == 3 and len(header) == preamble.width:
                preamble.header, preamble.header_line = header, number
                return
        if not is_comment and names.axes_named(spellings[0]) == 3 and number == above[-1][0]:
            preamble.header, preamble.header_line = spellings[0], number
            return
    if above and not above[-1][2]:
        number, line, _ = above[-1]
        header = header_cells(line, preamble.separator)
        is_title = preamble.separator == cells.BLANKS and names.axes_named(header) == 0
        is_full = len(header) == preamble.width and sum(map(bool, header)) > len(header) / 2
        if is_full and not is_title and not any(map(is_number, header)):
            preamble.header, preamble.header_line = header, number
