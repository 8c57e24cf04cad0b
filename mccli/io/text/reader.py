"""From a text table to a cloud."""

import re
from dataclasses import replace

import numpy as np

from mccli.cloud import Column, Layout, PointCloud, full_color
from mccli.errors import CloudError, warn
from mccli.io import colors, notes
from mccli.io.columns import to_cloud
from mccli.io.number_table import line_at
from mccli.io.options import ReadOptions
from mccli.io.text import names, preamble
from mccli.io.text.decoding import normalised
from mccli.io.text.numbers import is_number
from mccli.io.text.rows import Table, read_rows

# A spreadsheet has no place for a header's notes, so there each row names its label.
LABEL_NAME = "label_name"
MOST_DAMAGED_LINES = 20
_CONTROLS = bytes([*range(9), *range(14, 32)])
_DAMAGE = re.compile(rb"(?<=[-.\d ])[\x00-\x08\x0e-\x1f](?=[-.\d ])")


class WholeColors(Layout):
    """An XYZRGB file had colours up to 255, and so will one written from it."""


def read(data: bytes, options: ReadOptions) -> PointCloud:
    data = normalised(_without_damaged_lines(data))
    top = preamble.find(data)
    known = _known_names(top, options)
    axes = {place for place, name in enumerate(known or ()) if name in ("x", "y", "z")}
    table = read_rows(data, top, axes)
    rows = len(table.columns[0])
    if table.announced is not None and table.announced != rows:
        mismatch = f"it announces {table.announced:,} points and has {rows:,}"
        if table.announced > rows:
            raise CloudError(f"it is truncated: {mismatch}")
        warn(f"{mismatch}: all were read")
    for place in sorted(axes or _meant_as_axes(table)):
        if place in table.first_text:
            line, cell = table.first_text[place]
            raise CloudError(f"line {line}: {cell[:40]!r} in column {place + 1} is not a number")
    chosen = known or _guessed_names(top, table, options)
    # A separator at the end of each line makes no column.
    chosen = [
        name or (names.SKIP if _is_blank(c) else "")
        for name, c in zip(chosen, table.columns, strict=True)
    ]
    cloud = to_cloud(
        names.named_columns(chosen, table.columns),
        notes.from_lines(top.comments + table.comments, rows),
    )
    _gather_label_names(cloud)
    return _with_stored_colors(cloud) if options.format == "xyzrgb" else cloud


def _without_damaged_lines(data: bytes) -> bytes:
    """Blank the few lines with a control byte in a number, as the S3DIS download has some."""
    controls = len(data) - len(data.translate(None, _CONTROLS))
    if not 0 < controls <= MOST_DAMAGED_LINES or b"\0" in data[:4]:
        return data
    for place in [match.start() for match in _DAMAGE.finditer(data)][::-1]:
        start, end = data.rfind(b"\n", 0, place) + 1, data.find(b"\n", place)
        if _DAMAGE.match(data, place) and (start or end >= 0):
            warn(f"line {line_at(data, start)} has a control byte inside a number: left out")
            data = data[:start] + (data[end:] if end >= 0 else b"")
    return data


def _with_stored_colors(cloud: PointCloud) -> PointCloud:
    """XYZRGB runs from 0 to 1. Shares of 255 become the bytes that they came from."""
    found = colors.color_names(cloud)
    channels = [cloud[name] for name in found or ()]
    if not found or full_color(channels) > 1:
        return cloud.with_metadata(layout=WholeColors()) if found else cloud
    shallow, is_exact = colors.rescaled(channels, 255)
    return colors.with_colors(cloud, found, shallow) if is_exact else cloud


def _is_blank(column: Column) -> bool:
    return column.dtype.kind == "T" and bool((column == "").all())


def _known_names(top: preamble.Preamble, options: ReadOptions) -> list[str] | None:
    if options.columns:
        return names.given(options.columns, top.width)
    if top.header is None:
        return None
    if len(top.header) != top.width:
        raise CloudError(
            f"the header on line {top.header_line} has {len(top.header)} names, but rows have "
            f"{top.width} values; quote decimal commas, or name the columns with --columns"
        )
    if names.axes_named(top.header) == 3:
        return names.canonical(top.header)
    if top.width > 3 or names.axes_named(top.header):
        raise CloudError(
            f"the header on line {top.header_line} ({', '.join(top.header)[:80]}) does not say "
            "which columns are x, y and z; name them with --columns"
        )
    warn(f"line {top.header_line} does not name x, y and z: its columns are read in that order")
    return ["x", "y", "z"]


def _meant_as_axes(table: Table) -> list[int]:
    """The first three columns of mostly numbers, so that a typo never shifts the coordinates."""

    def is_mostly_numbers(place: int) -> bool:
        if place not in table.first_text:
            return True
        sample = table.columns[place][:200].tolist()
        return not is_number(table.first_text[place][1]) and 2 * sum(map(is_number, sample)) >= len(
            sample
        )

    return list(filter(is_mostly_numbers, range(len(table.columns))))[:3]


def _guessed_names(top: preamble.Preamble, table: Table, options: ReadOptions) -> list[str]:
    columns = table.columns
    if top.separator == "," and top.width == 6 and all(c.dtype.kind == "i" for c in columns):
        could_be_fractions = all(column.min() >= 0 for column in columns[1::2])
        if could_be_fractions and columns[5].max() > 255:
            warn(f"line {top.first_line} could be three numbers with decimal commas; read as six")
    return names.guess(table.columns, options.format, top.first_line)


def _gather_label_names(cloud: PointCloud) -> None:
    labels, texts = cloud.fields.get("label"), cloud.fields.get(LABEL_NAME)
    if labels is None or texts is None or labels.dtype.kind not in "iu" or texts.dtype.kind != "T":
        return
    numbers, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    if (texts == texts[first][inverse]).all() and (texts != "").any():
        del cloud.fields[LABEL_NAME]
        pairs = zip(numbers.tolist(), texts[first].tolist(), strict=True)
        cloud.metadata = replace(cloud.metadata, label_names={n: name for n, name in pairs if name})
