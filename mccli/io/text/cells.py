"""Splits lines into cells, and finds what separates them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from mccli.errors import CloudError
from mccli.io.text.numbers import ERROR_CELL, is_number

BLANKS = " "
ANY_OF_THEM = "any"
SEPARATORS = ("\t", ";", "|", ",", BLANKS, ANY_OF_THEM)

_COMMENT = re.compile(rf'\s*+("?)(?!(?:{ERROR_CELL})"?\s*(?:[,;|\t]|[-+.\d#]))(?:#|//|%|!)+ ?')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
# What a spreadsheet would run. We write an apostrophe before it, and take that off again.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@#!%]|\s*//)")


def comment_in(line: str) -> str | None:
    match = _COMMENT.match(line)
    if match is None:
        return None
    text = line[match.end() :].rstrip()
    if not match[1]:
        return text
    # A quoted first cell of a longer row is data.
    whole = re.fullmatch(r'((?:[^"]|"")*)"[,;\t]*', text)
    return whole[1].replace('""', '"') if whole else None


def split(line: str, separator: str) -> list[str]:
    if separator == ANY_OF_THEM:
        return [cell.strip('"') for cell in re.findall(r"[^\s,;|()\[\]]+", line)]
    if '"' not in line:
        return line.split() if separator == BLANKS else [c.strip() for c in line.split(separator)]
    if separator == BLANKS:
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def logical_lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, less empty ones. A quoted cell may run on over a few lines."""
    lines = text.split("\n")
    index = 0
    while index < len(lines):
        line, stop = lines[index], index + 1
        if '"' in line and line.count('"') % 2 and re.search(r'(?:^|[,;\t| ])"(?:[^"]|"")*$', line):
            closing = (
                i for i in range(stop, min(stop + 50, len(lines))) if lines[i].count('"') % 2
            )
            stop = next(closing, index) + 1
            line = "\n".join(lines[index:stop])
        if line.strip(' \t,;|"\x0c\xa0'):
            yield index + 1, line
        index = stop


def is_row(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) >= 3


def find_separator(lines: list[str]) -> tuple[str, int]:
    """The separator under which most lines are rows of one width, and that width."""
    best = (0.0, "", 0)
    for separator in SEPARATORS:
        split_lines = (split(line, separator) for line in lines)
        rows = [
            cells for cells in split_lines if is_row(cells) and not any(map(_is_several, cells))
        ]
        if rows:
            width, _ = Counter(map(len, rows)).most_common(1)[0]
            # The likelier separators come first, and keep their place unless clearly beaten.
            if len(rows) > best[0] * (4 if separator == ANY_OF_THEM else 1.2):
                best = (len(rows), separator, width)
    if not best[0]:
        first = f"; it starts {lines[0][:60]!r}" if lines else ""
        raise CloudError(f"not a point cloud: no line has three numbers{first}")
    return best[1], best[2]


def _is_several(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and not is_number(cell) and all(map(is_number, words))


def guarded(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
