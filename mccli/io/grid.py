"""Rasters of heights as text: ESRI's, GRASS's and Surfer's. Each cell with data is a point."""

import re

import numpy as np

from mccli.cloud import PointCloud
from mccli.errors import CloudError, plural
from mccli.geometry import Points
from mccli.io.number_table import refuse_more
from mccli.io.options import ReadOptions
from mccli.io.text.decoding import normalised
from mccli.progress import log

_ENTRY = re.compile(rb"(?i)\s*(?!nan\b|inf\b)([a-z_]+):?[ \t]+(\S+)[ \t]*\n")
_SURFER = re.compile(rb"(?i)\s*DSAA" + rb"\s+(\S+)" * 8)
_SURFER_BLANK = 1.7e38


def _axes(keys: dict[str, float], columns: int, rows: int) -> tuple[Points, Points]:
    """The middles of the cells: from west to east, and from north to south."""
    if "north" in keys:
        sides = (keys["east"] - keys["west"]) / columns, (keys["north"] - keys["south"]) / rows
        keys = keys | {"xllcorner": keys["west"], "yllcorner": keys["south"]}
    else:
        sides = keys.get("dx") or keys["cellsize"], keys.get("dy") or keys["cellsize"]
    axes = []
    for axis, count, side in zip("xy", (columns, rows), sides, strict=True):
        start = keys.get(f"{axis}llcenter", keys.get(f"{axis}llcentre"))
        places = np.arange(count) + (0.5 if start is None else 0)
        axes.append((keys[f"{axis}llcorner"] if start is None else start) + places * side)
    return axes[0], axes[1][::-1]


def _header(data: bytes) -> tuple[dict[str, float], int]:
    keys, position = {}, 0
    if match := _SURFER.match(data):
        names = ("ncols", "nrows", "left", "right", "bottom", "top")
        return dict(zip(names, map(float, match.groups()), strict=False)), match.end()
    while match := _ENTRY.match(data, position):
        name, position = match[1].decode().lower(), match.end()
        if name != "type" and match[2] != b"*":
            keys[name] = float(match[2].replace(b",", b"."))
    return keys, position


def _heights(data: bytes, start: int, count: int) -> Points:
    body = data[start:].replace(b",", b".").replace(b"*", b"nan")
    words = body.split(None, count)
    if len(words) < count:
        raise CloudError(f"it is truncated: it announces {count:,} cells and has {len(words):,}")
    if len(words) > count:
        if re.match(rb"[-+.\d]", words[count]):
            raise CloudError(f"it has more than the {count:,} cells that it announces")
        refuse_more(data, len(data) - len(words[count]))
    return np.fromiter(map(float, words), np.float64, count)


def read(data: bytes, options: ReadOptions) -> PointCloud:
    data = normalised(data)
    try:
        keys, start = _header(data)
        columns, rows = (int(keys.get(name) or keys[f"n{name}"]) for name in ("cols", "rows"))
        if not (min(columns, rows) > 0 and columns * rows <= len(data)):
            raise CloudError(
                f"it is too short for the {columns:,} × {rows:,} cells that it announces"
            )
        heights = _heights(data, start, columns * rows)
        x: Points
        y: Points
        if "left" in keys:
            x = np.linspace(keys["left"], keys["right"], columns)
            y = np.linspace(keys["bottom"], keys["top"], rows)
        else:
            x, y = _axes(keys, columns, rows)
    except CloudError:
        raise
    except KeyError as error:
        raise CloudError(f"not a grid of heights: its header has no {error}") from error
    except (ValueError, OverflowError) as error:
        raise CloudError(f"not a grid of heights, or a damaged one ({error})") from error
    blank = keys.get("nodata_value", keys.get("null", -9999))
    cells = np.flatnonzero((np.abs(heights) < _SURFER_BLANK) & (heights != blank))
    if len(cells) < len(heights):
        log.info("%s without data left out", plural(len(heights) - len(cells), "cell"))
    z = heights[cells] * keys.get("multiplier", 1)
    return PointCloud(np.stack([x[cells % columns], y[cells // columns], z], axis=1))
