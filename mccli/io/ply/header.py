"""The PLY header."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mccli.errors import CloudError
from mccli.io.columns import unused_name
from mccli.io.notes import header_text

TYPE_NAMES = {
    "int8": "char",
    "uint8": "uchar",
    "int16": "short",
    "uint16": "ushort",
    "int32": "int",
    "uint32": "uint",
    "float32": "float",
    "float64": "double",
}
_TYPES = (
    {name: dtype for dtype, name in TYPE_NAMES.items()}
    | {dtype: dtype for dtype in (*TYPE_NAMES, "int64", "uint64", "float16")}
    | {"bool": "uint8"}
)
ENCODING_NAMES = {
    "ascii": "ascii",
    "binary": "binary_little_endian",
    "big-endian": "binary_big_endian",
}


@dataclass(frozen=True)
class Property:
    name: str
    dtype: np.dtype[Any]
    count_dtype: np.dtype[Any] | None = None  # set for a list


@dataclass
class Declaration:
    name: str
    count: int
    properties: list[Property] = field(default_factory=list)


@dataclass
class Header:
    size: int
    lines: int
    encoding: str = ""
    comments: list[str] = field(default_factory=list)
    obj_info: list[str] = field(default_factory=list)
    elements: list[Declaration] = field(default_factory=list)


def parse(data: bytes) -> Header:
    first = re.match(rb"(?i)(?:\xef\xbb\xbf)?ply[ \t]*(\r\n|\n|\r)", data[:64])
    if not first:
        raise CloudError("not a PLY file: it does not start with 'ply'")
    # After a lone carriage return, a line feed is the first byte of the data.
    ending = rb"\r" if first[1] == b"\r" else rb"\r?\n|\r"
    end = re.compile(rb"[\r\n][ \t]*end_header[ \t]*(?:" + ending + rb"|\Z)").search(
        data, 0, 1 << 24
    )
    if not end:
        raise CloudError("the PLY header has no end_header: the file is cut short or damaged")
    lines = data[: end.end()].splitlines()
    header = Header(end.end(), len(lines))
    for number, raw in enumerate(lines[1:-1], 2):
        line = header_text(raw).strip()
        try:
            _parse_line(line, header)
        except (KeyError, IndexError, ValueError) as error:
            raise CloudError(
                f"line {number} of the PLY header is not valid: {line[:80]!r}"
            ) from error
    if not header.encoding:
        raise CloudError("the PLY header has no format line")
    return header


def _parse_line(line: str, header: Header) -> None:
    keyword, *words = line.split() or [""]
    if keyword == "format":
        header.encoding = {name: key for key, name in ENCODING_NAMES.items()}[words[0]]
    elif keyword == "element":
        name, count = words
        if not count.isdecimal():
            raise ValueError(count)
        header.elements.append(Declaration(name, int(count)))
    elif keyword == "property":
        properties = header.elements[-1].properties
        count_dtype = np.dtype(_TYPES[words[1]]) if words[0] == "list" else None
        type_name, *name_words = words[2:] if count_dtype else words
        if not name_words or (count_dtype and count_dtype.kind == "f"):
            raise ValueError(line)
        name = unused_name(" ".join(name_words), [known.name for known in properties])
        properties.append(Property(name, np.dtype(_TYPES[type_name]), count_dtype))
    elif keyword == "obj_info":
        header.obj_info.append(line.removeprefix(keyword).strip())
    elif keyword == "comment" or (keyword and not header.elements):
        header.comments.append(line.removeprefix("comment").strip())
    elif keyword:
        raise ValueError(keyword)
