"""What a table's columns are: from its header, from the user, or from the values."""

import re
from collections.abc import Sequence

import numpy as np

from mccli.cloud import COLOR_FIELDS, NORMAL_FIELDS, Column
from mccli.errors import CloudError, warn
from mccli.geometry import spread_rows
from mccli.io.columns import distinct, holds_exactly
from mccli.progress import log

SKIP = "_"

# Best first. A header with both x and easting keeps the second as a field.
_SYNONYMS = {
    "x": "x posx positionx pointx coordx xcoord xcoordinate xpos cartesianx px points0 pointsmxyz0 "
    "easting eastings east rechtswert e longitude lon long lng",
    "y": "y posy positiony pointy coordy ycoord ycoordinate ypos cartesiany py points1 pointsmxyz1 "
    "northing northings north hochwert n latitude lat",
    "z": "z posz positionz pointz coordz zcoord zcoordinate zpos cartesianz pz points2 pointsmxyz2 "
    "elevation elev height altitude alt höhe hoehe el h rl level up depth",
    "nx": "nx normalx normalsx normx xnormal normals0",
    "ny": "ny normaly normalsy normy ynormal normals1",
    "nz": "nz normalz normalsz normz znormal normals2",
    "red": "red r colorred colourred rf",
    "green": "green g colorgreen colourgreen gf",
    "blue": "blue b colorblue colourblue bf",
    "intensity": "intensity",
    "label": "label",
    "classification": "classification",
    "confidence": "confidence",
    "id": "id",
}
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[_ /](?:m|mm|cm|ft|metres|meters|feet|deg)$")


def _keys(header: Sequence[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", _UNIT.sub("", name.strip().lower())) for name in header]


def canonical(header: Sequence[str]) -> list[str]:
    names, keys = [name.strip() for name in header], _keys(header)
    found = {}
    for name, synonyms in _SYNONYMS.items():
        places = [keys.index(synonym) for synonym in synonyms.split() if synonym in keys]
        if name in names:
            found[name] = names.index(name)
        elif places:
            found[name] = places[0]
    for triple in (NORMAL_FIELDS, COLOR_FIELDS):  # a lone r is more likely a range
        if not all(name in found for name in triple):
            found = {name: place for name, place in found.items() if name not in triple}
    for name, place in found.items():
        names[place] = name
    return names


def axes_named(header: Sequence[str]) -> int:
    return len({"x", "y", "z"} & set(canonical(header)))


def named_columns(names: Sequence[str], columns: Sequence[Column]) -> dict[str, Column]:
    """Pair them up, leaving out the skipped, and store whole numbers compactly."""
    numbered = (name or f"column{place}" for place, name in enumerate(names, 1))
    pairs = [(name, c) for name, c in zip(numbered, columns, strict=True) if name != SKIP]
    result = dict(zip(distinct(name for name, _ in pairs), (c for _, c in pairs), strict=True))
    for name, values in result.items():
        if name in ("x", "y", "z") and values.dtype.kind in "iu":
            result[name] = values.astype(np.float64)
        elif values.dtype == np.int64:
            dtypes = ("u1", "u2", "i4") if name in COLOR_FIELDS else ("i4",)
            result[name] = values.astype(
                next((d for d in dtypes if holds_exactly(values, d)), "i8")
            )
    return result


def given(names: Sequence[str], width: int) -> list[str]:
    """Check the user's `--columns`. Columns past the last name are kept, numbered."""
    if len(names) > width:
        raise CloudError(f"{len(names)} columns were named, but the file has {width}")
    if axes_named(names) < 3:
        raise CloudError("the columns given must include x, y and z")
    return [*canonical(names), *[""] * (width - len(names))]


def are_normals(triple: Column) -> bool:
    with np.errstate(over="ignore"):
        lengths = np.linalg.norm(triple, axis=1)
    lengths = lengths[lengths > 0]
    return len(lengths) > 0.5 * len(triple) and bool(np.mean(np.abs(lengths - 1) < 0.02) > 0.98)


def are_colors(triple: Column) -> bool:
    whole = (triple == triple.round()).all() and triple.min() >= 0
    return bool(whole and 1 < triple.max() <= 255)


def _is_numbering(values: Column) -> bool:
    """Whole numbers that only go up. Surveyors leave gaps between them."""
    if len(values) < 3 or (values != np.round(values)).any():
        return False
    steps = np.diff(values)
    return bool((steps == 1).all() or (values.dtype.kind != "f" and (steps > 0).all()))


def _may_be_numbering(values: Column) -> bool:
    return values.dtype.kind != "f" and 2 < len(values) == len(np.unique(values))


def guess(columns: Sequence[Column], format: str, first_line: int | None = None) -> list[str]:
    """Names for columns without a header. Those that the values do not explain get ""."""
    names = [""] * len(columns)
    free = [place for place, values in enumerate(columns) if values.dtype.kind in "fiu"]
    if len(free) < 3:
        raise CloudError(f"it has {len(free)} columns of numbers, and x, y and z need three")
    if len(free) > 3 and any(columns[p].dtype.kind == "f" for p in free[1:4]):
        where = f"line {first_line}: " if first_line else ""
        if _is_numbering(columns[free[0]]):
            warn(
                f"{where}the first column counts up, so it is read as an id; "
                "--columns overrides that"
            )
            names[free.pop(0)] = "id"
        elif all(columns[p].dtype.kind == "f" for p in free[1:4]) and _may_be_numbering(
            columns[free[0]]
        ):
            warn(
                f"{where}the first column is read as x, but may be point numbers; "
                "--columns settles it"
            )
    for axis in "xyz":
        names[free.pop(0)] = axis
    if format == "pts" and len(free) in (1, 4, 7):
        names[free.pop(0)] = "intensity"
    expected = {"xyzn": NORMAL_FIELDS, "xyzrgb": COLOR_FIELDS, "pts": COLOR_FIELDS}.get(format)
    while len(free) >= 3 and len(columns[0]):
        triple = np.stack([spread_rows(columns[p], 10_000) for p in free[:3]], axis=1).astype(float)
        seen = (
            NORMAL_FIELDS if are_normals(triple) else COLOR_FIELDS if are_colors(triple) else None
        )
        meaning = (seen or expected) if format == "pts" else (expected or seen)
        expected = None
        if meaning is None or meaning[0] in names:
            free.pop(0)
            continue
        for name in meaning:
            names[free.pop(0)] = name
    if len(columns) > 3:
        log.info(
            "no header: columns read as %s (--columns sets them)", " ".join(n or "?" for n in names)
        )
    return names
