"""Metadata as lines of text, for formats whose headers have only comments."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace

from mccli.cloud import Metadata

_LABEL = re.compile(r"label (-?\d{1,9}) (\S.*)")
_PLACE = re.compile(r"(viewpoint|scan_origin) (\S+) (\S+) (\S+)")
_GRID = re.compile(r"grid (\d{1,9}) (\d{1,9})")
_ESCAPE = re.compile(r"\\u(?!00[0-7]|d[89a-f])[0-9a-f]{4}|\\U000[1-9a-f][0-9a-f]{4}")


def one_line(text: str) -> str:
    """Text that cannot break out of its line."""
    return re.sub(r"[\x00-\x08\x0a-\x1f\x7f\x85\u2028\u2029]+", " ", text).strip()


def to_lines(metadata: Metadata) -> list[str]:
    lines = list(metadata.comments)
    places = [("viewpoint", metadata.viewpoint)] if metadata.viewpoint else []
    places += [("scan_origin", origin) for origin in metadata.scan_origins]
    lines += [" ".join([kind, *(repr(float(v)) for v in place)]) for kind, place in places]
    if metadata.up:
        lines.append(f"up {metadata.up}")
    if metadata.grid:
        lines.append("grid {} {}".format(*metadata.grid))
    lines += [f"label {number} {name}" for number, name in metadata.label_names.items()]
    return [one_line(line) for line in lines]


def from_lines(lines: Iterable[str], points: int) -> Metadata:
    metadata, comments, names, origins = Metadata(), [], {}, []
    for line in lines:
        if match := _LABEL.fullmatch(line):
            names[int(match[1])] = match[2]
        elif (match := _GRID.fullmatch(line)) and int(match[1]) * int(match[2]) == points:
            metadata = replace(metadata, grid=(int(match[1]), int(match[2])))
        elif (match := _PLACE.fullmatch(line)) and (place := _position(match)):
            if match[1] == "viewpoint":
                metadata = replace(metadata, viewpoint=place)
            else:
                origins.append(place)
        elif re.fullmatch(r"up -?[xyz]", line):
            metadata = replace(metadata, up=line[3:])
        else:
            comments.append(line)
    return replace(
        metadata, comments=tuple(comments), label_names=names, scan_origins=tuple(origins)
    )


def _position(match: re.Match[str]) -> tuple[float, float, float] | None:
    try:
        position = float(match[2]), float(match[3]), float(match[4])
    except ValueError:
        return None
    return position if all(map(math.isfinite, position)) else None


def ascii_header(lines: Iterable[str]) -> bytes:
    """Many readers accept only ASCII in a header, so anything else is escaped, as in `\\u00e9`."""

    def escaped(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"

    return "".join(re.sub(r"[^\x00-\x7f]", escaped, line) + "\n" for line in lines).encode()


def header_text(raw: bytes) -> str:
    """Undoes `ascii_header`, and reads other programs' UTF-8 or Latin-1."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return _ESCAPE.sub(lambda match: chr(int(match[0][2:], 16)), text)
