"""Legacy VTK, text or binary: the points, their data and the polygons between them.

meshio does not read POLYDATA, and VTK's own wheel is over 100 MB.
"""

import re
from itertools import islice
from urllib.parse import unquote

import numpy as np

from mccli.cloud import COLOR_FIELDS, NORMAL_FIELDS, Column, Metadata, PointCloud
from mccli.errors import CloudError, warn
from mccli.io import columns
from mccli.io.number_table import cast_exactly, loses_digits
from mccli.io.options import ReadOptions
from mccli.io.polygons import Lists, triangulate

_TYPES = {
    "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2",
    "unsigned_short": "u2", "int": "i4", "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8",
    "vtkidtype": "i4", "vtktypeint32": "i4", "vtktypeint64": "i8", "vtktypeuint64": "u8",
    "float": "f4", "double": "f8",
}  # fmt: skip
_DATASETS = ("POLYDATA", "UNSTRUCTURED_GRID", "STRUCTURED_GRID")
_CELLS = ("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS", "CELLS")
_WIDTHS = {
    "NORMALS": 3,
    "VECTORS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
}
_VERTEX_CELLS, _POLYGON_CELLS = (1, 2), (5, 7, 9)
_HEAD = re.compile(rb"(?i)[^\n]*vtk[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s")
_LINE = re.compile(rb"\s*(\S[^\n]*)\n?")
_METADATA = re.compile(rb"(?is)\s*METADATA\s.*?(?:\n\r?\n|\Z)")
_WORD = re.compile(rb"\S+")


class _File:
    def __init__(self, data: bytes) -> None:
        head = _HEAD.match(data)
        if head is None:
            raise CloudError("not a legacy VTK file: its third line is not ASCII or BINARY")
        self._data, self._position = data, head.end()
        self.is_text = head[1].upper() == b"ASCII"

    def line(self, only: str = "") -> list[str]:
        """The next line's words. None at the end, or if the first is not the one asked for."""
        if about := _METADATA.match(self._data, self._position):
            self._position = about.end()
        match = _LINE.match(self._data, self._position)
        if match is None or not match[1].upper().startswith(only.encode()):
            return []
        self._position = match.end()
        return match[1].decode(errors="replace").split()

    def array(self, rows: int, width: int, kind: str) -> Column:
        if kind.lower() not in _TYPES:
            raise CloudError(f"it has an array of the type '{kind[:20]}', which is not read")
        dtype, count = np.dtype(_TYPES[kind.lower()]), rows * width
        truncated = CloudError(f"it is truncated: it ends before the {count:,} values announced")
        if (
            not 0
            <= count * (1 if self.is_text else dtype.itemsize)
            <= len(self._data) - self._position
        ):
            raise truncated
        if not self.is_text:
            values = np.frombuffer(self._data, dtype.newbyteorder(">"), count, self._position)
            self._position += values.nbytes
            return columns.native(values).reshape(rows, width)
        words = []
        for match in islice(_WORD.finditer(self._data, self._position), count):
            words.append(match[0])
            self._position = match.end()
        if len(words) < count:
            raise truncated
        if dtype.kind != "f":
            return np.array(list(map(int, words)), dtype).reshape(rows, width)
        table = np.fromiter(map(float, words), np.float64, count).reshape(rows, width)
        narrow = None if any(map(loses_digits, table.T)) else cast_exactly(table, dtype)
        return table if narrow is None else narrow

    def cells(self, count: int, size: int) -> Lists:
        if offsets := self.line("OFFSETS"):  # from version 5 on
            starts = self.array(count, 1, offsets[1]).ravel()
            corners = self.array(size, 1, self.line("CONNECTIVITY")[1]).ravel()
            counts = np.diff(starts.astype(np.int64))
        else:
            values = self.array(size, 1, "int").ravel()
            listed, places = values.tolist(), [0]
            for _ in range(min(count, size)):
                places.append(places[-1] + 1 + max(listed[places[-1]], 0))
            counts, corners = values[places[:-1]], np.delete(values, places[:-1])
        if counts.min(initial=0) < 0 or counts.sum() != len(corners):
            raise ValueError("its cells do not add up")
        return Lists(counts, corners)

    def attributes(self, words: list[str], rows: int) -> dict[str, Column]:
        """The arrays under this line, each [rows, width]."""
        keyword, name = words[0].upper(), unquote(words[1])
        if keyword == "FIELD":
            arrays = {}
            for _ in range(int(words[2])):
                own, width, count, kind = self.line()
                arrays[unquote(own)] = self.array(int(count), int(width), kind)
            return arrays
        if keyword == "SCALARS":
            self.line("LOOKUP_TABLE")
            return {name: self.array(rows, int(words[3]) if words[3:] else 1, words[2])}
        if keyword == "TEXTURE_COORDINATES":
            return {name: self.array(rows, int(words[2]), words[3])}
        if keyword == "LOOKUP_TABLE":
            self._colors(int(words[2]), 4)
            return {}
        if keyword == "COLOR_SCALARS":
            colors = self._colors(rows, int(words[2]))
            return {"rgb" if colors.shape[1] in (3, 4) else name: colors}
        if keyword not in _WIDTHS:
            raise ValueError(f"'{keyword[:20]}' is no keyword")
        name = "normals" if keyword == "NORMALS" else name
        return {name: self.array(rows, _WIDTHS[keyword], words[2])}

    def _colors(self, rows: int, width: int) -> Column:
        if not self.is_text:
            return self.array(rows, width, "unsigned_char")
        shares = np.nan_to_num(self.array(rows, width, "double")).clip(0, 1)
        return np.asarray(np.rint(255 * shares), np.uint8)


def _fields(name: str, array: Column) -> dict[str, Column]:
    if name.lower() == "normals" and array.shape[1] == 3:
        return dict(zip(NORMAL_FIELDS, array.T, strict=True))
    if name.lower() in ("rgb", "rgba", "colors") and array.shape[1] in (3, 4):
        return dict(zip((*COLOR_FIELDS, "alpha"), array.T, strict=False))
    return {name: array[:, 0] if array.shape[1] == 1 else array}


def _cloud(file: _File) -> PointCloud:
    table: dict[str, Column] = {}
    cells: dict[str, Lists] = {}
    rows, is_point_data, unread = 0, False, []
    while words := file.line():
        keyword = words[0].upper()
        if keyword == "DATASET":
            if words[1].upper() not in _DATASETS:
                raise CloudError(f"it is a VTK {words[1][:30]}, which stores no points")
        elif keyword == "POINTS":
            table |= zip("xyz", file.array(int(words[1]), 3, words[2]).T, strict=True)
        elif keyword in _CELLS:
            cells[keyword] = file.cells(int(words[1]), int(words[2]))
        elif keyword == "CELL_TYPES":
            kinds, mixed = file.array(int(words[1]), 1, "int").ravel(), cells.pop("CELLS")
            flat = np.isin(kinds, _POLYGON_CELLS)
            cells["POLYGONS"] = Lists(
                mixed.counts[flat], mixed.values[np.repeat(flat, mixed.counts)]
            )
            if not (flat | np.isin(kinds, _VERTEX_CELLS)).all():
                unread.append("cells that are not polygons")
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            rows, is_point_data = int(words[1]), keyword == "POINT_DATA"
        elif keyword != "DIMENSIONS":
            for name, array in file.attributes(words, rows).items():
                if is_point_data and len(array) == len(table["x"]):
                    table |= {
                        columns.unused_name(n, table): v for n, v in _fields(name, array).items()
                    }
                else:
                    unread.append(f"'{name}'")
    unread += [
        name for name in ("LINES", "TRIANGLE_STRIPS") if name in cells and len(cells[name].counts)
    ]
    if unread:
        warn(f"only points, their data and polygons are read, and not its {', '.join(unread)}")
    polygons = cells.get("POLYGONS")
    faces = triangulate(polygons) if polygons and len(polygons.counts) else None
    return columns.to_cloud(table, Metadata(), faces)


def read(data: bytes, options: ReadOptions) -> PointCloud:
    try:
        return _cloud(_File(data))
    except CloudError:
        raise
    except (LookupError, ValueError, OverflowError) as error:
        raise CloudError(f"not a legacy VTK file, or a damaged one ({error})") from error
