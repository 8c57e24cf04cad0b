"""Metadata as lines of text, for formats whose headers have only comments."""

import base64
import math
import re
import zlib
from collections.abc import Iterable
from dataclasses import replace

from mccli.cloud import Metadata
from mccli.crs import ReferenceSystem

_LABEL = re.compile(r"label (-?\d{1,9}) (\S.*)")
_PLACE = re.compile(r"(viewpoint|scan_origin) (\S+) (\S+) (\S+)")
_GRID = re.compile(r"grid (\d{1,9}) (\d{1,9})")
_UNITS = re.compile(r"crs_units (\d{1,9}\.\d+(?:e-\d\d)?) (\d{1,9}\.\d+(?:e-\d\d)?)")
_NO_DATA = re.compile(r"no_data (-?\d{1,20}(?:\.\d+)?(?:e[-+]\d{1,3})?) (\S.*)")
_PAINTED = "colors are those of the labels"
_WIDTH = 200  # of a long value's pieces; some readers of PLY refuse a line over 255 or 1,024
_MOST_HEADER_BYTES = 1 << 31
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


def _pieces(key: str, text: str) -> list[str]:
    """The bars keep a piece's blanks from being trimmed."""
    return [f"{key} |{text[at : at + _WIDTH]}|" for at in range(0, len(text), _WIDTH)]


def _joined(key: str, lines: list[str]) -> tuple[str, list[str]]:
    """The value that `_pieces` cut up, and the other lines."""
    is_piece = [line.startswith(f"{key} |") and line.endswith("|") for line in lines]
    pieces = (line[len(key) + 2 : -1] for line, own in zip(lines, is_piece, strict=True) if own)
    return "".join(pieces), [line for line, own in zip(lines, is_piece, strict=True) if not own]


def up_lines(metadata: Metadata) -> list[str]:
    return [f"format_up {metadata.format_up}"] if metadata.format_up else []


def map_lines(metadata: Metadata) -> list[str]:
    """What LAS has a place for, and PLY and PCD have not: the up axis, no data and the CRS."""
    lines = up_lines(metadata)
    for name, mark in metadata.no_data.items():
        lines.append(f"no_data {mark!r} {'_'.join(one_line(name).split())}")
    system = metadata.crs
    if system is None:
        return lines
    has_units = system.plane_unit or system.height_unit
    units = [f"crs_units {system.plane_unit!r} {system.height_unit!r}"] if has_units else []
    return lines + _pieces("crs", one_line(system.definition)) + units


def las_lines(metadata: Metadata) -> list[str]:
    """All that the far end of a pipe needs to write the LAS file that went in."""
    header = metadata.layout and metadata.layout.las_header()
    if not header:
        return []
    packed = base64.b64encode(zlib.compress(header)).decode()
    return _pieces("las_header", packed) + [_PAINTED] * metadata.painted


def las_header_in(lines: list[str]) -> tuple[bytes | None, list[str]]:
    """What `las_lines` wrote, if it is whole, and the other lines."""
    packed, others = _joined("las_header", lines)
    try:
        header = zlib.decompressobj().decompress(base64.b64decode(packed), _MOST_HEADER_BYTES)
    except (ValueError, zlib.error):
        return None, lines
    return (header, others) if header else (None, lines)


def from_lines(lines: Iterable[str], points: int) -> Metadata:
    metadata, comments, names, origins = Metadata(), [], {}, []
    definition, lines = _joined("crs", list(lines))
    if definition:
        metadata = replace(metadata, crs=ReferenceSystem(definition))
    for line in lines:
        if match := _UNITS.fullmatch(line):
            system = ReferenceSystem(definition, float(match[1]), float(match[2]))
            metadata = replace(metadata, crs=system)
        elif line == _PAINTED:
            metadata = replace(metadata, painted=True)
        elif match := _LABEL.fullmatch(line):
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
        elif re.fullmatch(r"format_up [yz]", line):
            metadata = replace(metadata, format_up=line[-1])
        elif match := _NO_DATA.fullmatch(line):
            mark = int(match[1]) if match[1].lstrip("-").isdigit() else float(match[1])
            metadata = replace(metadata, no_data={**metadata.no_data, match[2]: mark})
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
