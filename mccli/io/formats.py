"""The table of formats, and how one is chosen for a file."""

import importlib
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import PurePath
from types import ModuleType

from mccli.cloud import COLOR_FIELDS, NORMAL_FIELDS
from mccli.errors import CloudError

ENCODINGS = ("binary", "ascii", "big-endian", "compressed")


@dataclass(frozen=True)
class Format:
    name: str  # also the extension
    module_name: str  # offers read(data, options), and write(cloud, stream, options) if writable
    writable: bool = True
    signature: bytes | None = None  # a pattern that the content starts with
    encodings: tuple[str, ...] = ()
    fixed_fields: tuple[str, ...] | None = None  # all that it can hold, if it has no header

    def fields_held(self, names: Collection[str]) -> list[str]:
        """Those of these fields that it can hold, in its order."""
        if self.fixed_fields is None:
            return list(names)
        nameless = [name for name in names if re.fullmatch(r"column\d+", name)]
        return [name for name in self.fixed_fields if name in names] + nameless

    @property
    def holds_crs(self) -> bool:
        return self.module_name in ("ply", "pcd", "las")

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"mccli.io.{self.module_name}")


_COMMENTS = rb"(?:\s*+#[^\r\n]*+)*+\s*+"
_PTX_HEADER = rb"\s*(?:\d++ *\r?\n){2}(?:(?: *+\S++){3} *\r?\n){4}(?: *+\S++){4} *\r?\n"
_TEXT = ("ascii",)
_TABLE = (
    Format("ply", "ply", signature=rb"(?i)ply\s", encodings=("binary", "ascii", "big-endian")),
    Format(
        "pcd",
        "pcd",
        signature=_COMMENTS + rb"(?:VERSION\s+[\d.]+\s|FIELDS\s)",
        encodings=("binary", "ascii", "compressed"),
    ),
    Format("laz", "las", signature=rb"(?s)LASF.{100}[\x80-\xff]", encodings=("compressed",)),
    Format("las", "las", signature=rb"LASF", encodings=("binary",)),
    Format("npy", "npy", signature=rb"\x93NUMPY", encodings=("binary",)),
    Format("xyz", "text", encodings=_TEXT),
    Format("xyzn", "text", encodings=_TEXT, fixed_fields=NORMAL_FIELDS),
    Format("xyzrgb", "text", encodings=_TEXT, fixed_fields=COLOR_FIELDS),
    Format("txt", "text", encodings=_TEXT),
    Format("csv", "text", encodings=_TEXT),
    Format("tsv", "text", encodings=_TEXT),
    Format("asc", "text", encodings=_TEXT),
    Format(
        "pts", "text", encodings=_TEXT, fixed_fields=("intensity", *COLOR_FIELDS, *NORMAL_FIELDS)
    ),
    Format("npz", "npz", False, rb"(?s)PK\x03\x04.{26}[^\x00]{1,200}?\.npy"),
    Format("glb", "glb", False, rb"glTF[\x01\x02]\x00"),
    Format("grid", "grid", False, rb"(?i)\s*(?:n(?:cols|rows)[ \t]+\d+\s*?[\r\n]|north:\s|DSAA\s)"),
    Format("e57", "e57", False, rb"ASTM-E57"),
    Format("off", "off", False, _COMMENTS + rb"(?:ST)?C?N?OFF\s*(?:#|\d)"),
    Format("stl", "stl", False, rb"(?i)\s*solid[^\r\n]*\s+facet\s"),
    Format(
        "obj", "obj", False, rb"\s*+(?:(?:(?:mtllib|usemtl|[ogs])\b|#).*+\s++)*+v[nt]?\s+[-+.\d]"
    ),
    Format("ptx", "ptx", False, _PTX_HEADER),
    Format("vtk", "vtk", False, rb"(?i)\s*# vtk DataFile"),
    Format("colmap", "colmap", False),
    Format("bin", "kitti", False),
)
FORMATS = {entry.name: entry for entry in _TABLE}
WRITABLE = tuple(name for name, entry in FORMATS.items() if entry.writable)


def named(name: str) -> Format:
    entry = FORMATS.get(name.lower().lstrip("."))
    if entry is None:
        raise CloudError(f"unknown format '{name}'; the formats are {', '.join(FORMATS)}")
    return entry


def split_name(path: PurePath) -> tuple[str, str, str]:
    """`scan.ply.gz` gives `scan`, `.ply` and `.gz`."""
    gzip = path.suffix if path.suffix.lower() == ".gz" else ""
    inner = PurePath(path.name.removesuffix(gzip))
    return inner.stem, inner.suffix, gzip


def by_extension(path: PurePath) -> Format | None:
    return FORMATS.get(split_name(path)[1].lower().lstrip("."))


def by_content(data: bytes) -> Format | None:
    head = data[:16384].removeprefix(b"\xef\xbb\xbf")
    if is_wide := head[:2] in (b"\xff\xfe", b"\xfe\xff"):  # UTF-16, as PowerShell redirects
        head = head.decode("utf-16", "ignore").encode()
    for entry in _TABLE:
        if entry.signature and re.match(entry.signature, head) and not (is_wide and entry.writable):
            return entry
    is_binary_stl = len(data) > 84 and len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    if is_binary_stl:
        return FORMATS["stl"]
    return FORMATS["colmap"] if FORMATS["colmap"].module.is_colmap(data) else None
