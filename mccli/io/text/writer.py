"""From a cloud to a text table. Every number reads back exactly."""

import re
from typing import BinaryIO

import numpy as np

from mccli.cloud import Column, PointCloud
from mccli.errors import warn
from mccli.ext.text_rows import format_rows
from mccli.io import colors, notes
from mccli.io.columns import BLOCK_ROWS, flattened, of_kinds, warn_left_out
from mccli.io.formats import FORMATS
from mccli.io.number_table import write_table
from mccli.io.options import WriteOptions
from mccli.io.text.cells import guarded
from mccli.io.text.reader import LABEL_NAME, WholeColors

SPREADSHEET_SEPARATORS = {"csv": ",", "tsv": "\t"}


def write(cloud: PointCloud, stream: BinaryIO, options: WriteOptions) -> None:
    entry = FORMATS[options.format]
    if entry.name == "pts" and cloud.metadata.format != "pts":
        cloud = colors.for_pts(cloud)
    elif entry.name == "xyzrgb" and not isinstance(cloud.metadata.layout, WholeColors):
        cloud = colors.in_shares(cloud)
    fields = of_kinds(flattened(_as_strings(cloud.fields)), "fiubT", entry.name)
    separator = SPREADSHEET_SEPARATORS.get(entry.name, " ")
    if entry.fixed_fields is not None:
        kept = entry.fields_held(fields)
        warn_left_out([name for name in fields if name not in kept], entry.name)
        fields = {name: fields[name] for name in kept}
        lines = [str(len(cloud))] if entry.name == "pts" else []
        lines += [] if len(cloud) or lines else ["# x y z"]
    elif separator == " ":
        lines = [f"# {line}" for line in notes.to_lines(cloud.metadata)]
        if fields or lines or not len(cloud):
            lines.append(" ".join(["# x y z", *map(_name, fields)]))
    else:
        fields = _with_label_names(cloud, fields)
        lines = [separator.join([*"xyz", *map(_name, fields)])]
        if (
            cloud.metadata.comments
            and FORMATS.get(cloud.metadata.format or "", FORMATS["ply"]).module_name == "text"
        ):
            warn(
                f"{entry.name.upper()} starts with its header, so the input's comments are left out"
            )
    stream.write("".join(line + "\n" for line in lines).encode(errors="replace"))

    # Text has no float32, so a float32's exact value is spelled out.
    columns = [
        *cloud.xyz.T,
        *(c.astype("f8") if c.dtype.kind == "f" else c for c in fields.values()),
    ]
    if all(column.dtype.kind != "T" for column in columns):
        write_table(columns, stream, separator)
        return
    for start in range(0, len(cloud), BLOCK_ROWS):
        block = [_cells(column[start : start + BLOCK_ROWS]) for column in columns]
        stream.writelines(separator.encode().join(row) + b"\n" for row in zip(*block, strict=True))


def _as_strings(fields: dict[str, Column]) -> dict[str, Column]:
    def is_text(values: Column) -> bool:
        kind = values.dtype.kind
        return kind in "USM" or (kind == "O" and all(isinstance(v, str) for v in values.flat))

    text = np.dtypes.StringDType()
    return {name: v.astype(str).astype(text) if is_text(v) else v for name, v in fields.items()}


def _with_label_names(cloud: PointCloud, fields: dict[str, Column]) -> dict[str, Column]:
    names = cloud.metadata.label_names
    if not names or "label" not in fields or LABEL_NAME in fields:
        return fields
    numbers, inverse = np.unique(fields["label"], return_inverse=True)
    texts = np.array([names.get(n, "") for n in numbers.tolist()], np.dtypes.StringDType())
    return fields | {LABEL_NAME: texts[inverse]}


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""'))


def _cell(text: str) -> str:
    text = guarded(text)
    return _quoted(text) if not text or re.search(r'[\s,;|"]', text) else text


def _name(name: str) -> str:
    return _cell(notes.one_line(name))


def _cells(values: Column) -> list[bytes]:
    if values.dtype.kind == "T":
        return [_cell(text).encode(errors="replace") for text in values.tolist()]
    return format_rows([values], " ").split()
