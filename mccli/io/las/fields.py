"""Finds each field its place in a LAS point: a standard one if it fits, or else the extra bytes."""

import re

import laspy
import numpy as np

from mccli.cloud import NORMAL_FIELDS, NORMAL_SPELLINGS, Column, plain_name
from mccli.errors import CloudError, warn
from mccli.io import colors, columns
from mccli.io.las.points import RAW_COORDINATES, empty_column
from mccli.progress import log

_LONGEST_NAME = 32
_MOST_EXTRA_FIELDS = 341  # their descriptions share one record of 64 kB
_SCAN_ANGLE_STEP = 0.006  # degrees
# PDAL's and CloudCompare's names differ from these in case and underscores, and in a few words.
_STANDARD = {
    name.replace("_", ""): name
    for name in laspy.PointFormat(8).dimension_names
    if name not in RAW_COORDINATES
}
_STANDARD |= {
    "scanchannel": "scanner_channel",
    "infrared": "nir",
    "scandirection": "scan_direction_flag",
}
_STANDARD |= {"scananglerank": "scan_angle_rank", "classflags": "class_flags"}
_FLAGS = ("synthetic", "key_point", "withheld", "overlap")


def _is_number(values: Column) -> bool:
    return values.ndim == 1 and values.dtype.kind in "fiub"


def under_las_names(fields: dict[str, Column]) -> dict[str, Column]:
    """The fields of a cloud from another format, as point formats 6 to 8 name them."""
    named: dict[str, Column] = {}
    for name, values in fields.items():
        standard = _STANDARD.get(plain_name(name), name) if _is_number(values) else name
        named[name if standard in fields or standard in named else standard] = values
    flags, degrees = named.get("class_flags"), named.get("scan_angle_rank")
    if flags is not None and _is_number(flags) and columns.holds_exactly(flags, "u1"):
        named = {name: flags.astype("u1") >> bit & 1 for bit, name in enumerate(_FLAGS)} | named
    if degrees is not None and _is_number(degrees) and (np.abs(degrees) <= 180).all():
        named.setdefault("scan_angle", np.round(degrees / _SCAN_ANGLE_STEP).astype("i2"))
    return named


def with_las_intensity(fields: dict[str, Column], is_pts: bool) -> dict[str, Column]:
    values = fields.get("intensity")
    if values is None or not _is_number(values) or columns.holds_exactly(values, "u2"):
        return fields
    shares, span = colors.intensity_shares(values, is_pts)
    log.info("LAS intensity runs from 0 to 65,535: scaled from %s, and kept as it was too", span)
    kept = columns.unused_name("intensity_original", fields)
    return fields | {"intensity": np.round(65535 * shares).astype("u2"), kept: values}


def as_in_source(fields: dict[str, Column], header: laspy.LasHeader) -> dict[str, Column]:
    """Undo what a pipe does: it splits a field of several values, and renames the normals."""
    fields = dict(fields)
    for dimension in header.point_format.extra_dimensions:
        pieces = [f"{dimension.name}_{index}" for index in range(dimension.num_elements)]
        if len(pieces) > 1 and dimension.name not in fields and fields.keys() >= set(pieces):
            fields[dimension.name] = np.stack([fields.pop(name) for name in pieces], axis=1)
    missing = [name for name in header.point_format.extra_dimension_names if name not in fields]
    old_names = {re.sub(r"\s+", "_", name): name for name in missing}
    by_lower = {name.lower(): name for name in missing}
    for triple in NORMAL_SPELLINGS:
        if by_lower.keys() >= set(triple):
            old_names |= zip(NORMAL_FIELDS, (by_lower[name] for name in triple), strict=True)
            break
    return {old_names.get(name, name): values for name, values in fields.items()}


def fits(values: Column, dimension: laspy.DimensionInfo) -> bool:
    if values.shape[1:] != np.dtype(dimension.dtype or "u1").shape:
        return False
    if dimension.dtype is None:  # a few bits
        return columns.holds_exactly(values, "u1") and values.max(initial=0) <= dimension.max
    if not dimension.is_scaled:
        return columns.holds_exactly(values, dimension.dtype.base)
    with np.errstate(all="ignore"):
        steps = (values - dimension.offsets) / dimension.scales
        is_whole = bool((np.abs(steps - steps.round()) < 1e-3).all())
    stored = dimension.dtype.base
    return stored.kind == "f" or (is_whole and columns.holds_exactly(steps.round(), stored))


def place_fields(
    fields: dict[str, Column], header: laspy.LasHeader, *, more_follow: bool
) -> dict[str, str]:
    """Make the header's dimensions fit the fields.

    Returns each dimension's source: a field, or a column of one as `columns.flattened` names it.
    If more rows follow, an extra field must hold any value of its source's type.
    """

    def is_outdated(own: laspy.DimensionInfo) -> bool:
        values = fields.get(own.name)
        if values is None or not fits(values, own):
            return True
        return more_follow and not np.can_cast(values.dtype, empty_column(own, 0).dtype)

    if outdated := [own.name for own in header.point_format.extra_dimensions if is_outdated(own)]:
        header.remove_extra_dims(outdated)
    dimensions = {own.name: own for own in header.point_format.dimensions}
    sources = {
        name: name
        for name, values in fields.items()
        if name in dimensions and name not in RAW_COORDINATES and fits(values, dimensions[name])
    }
    others = {name: values for name, values in fields.items() if name not in sources}
    taken = {*dimensions, *header.point_format.dtype().names, *laspy.point.dims.OLD_LASPY_NAMES}
    added = []
    for name, values in columns.flattened(others).items():
        short = _extra_name(name, taken, dimensions.get(name))
        taken.add(short)
        sources[short] = name
        added.append(laspy.ExtraBytesParams(short, values.dtype.newbyteorder("=")))
    if len(list(header.point_format.extra_dimensions)) + len(added) > _MOST_EXTRA_FIELDS:
        raise CloudError(f"LAS holds at most {_MOST_EXTRA_FIELDS} extra fields")
    if added:
        header.add_extra_dims(added)
    return sources


def _extra_name(name: str, taken: set[str], namesake: laspy.DimensionInfo | None) -> str:
    def shortened(size: int) -> str:
        return name.encode()[:size].decode(errors="ignore").replace("\0", "")

    if name and name == shortened(_LONGEST_NAME) and name not in taken:
        return name
    short = columns.unused_name(f"{shortened(_LONGEST_NAME - 10)}_extra", taken)
    cause = (
        f"its own '{name}' holds only whole numbers from {namesake.min:g} to {namesake.max:g}"
        if namesake and name not in RAW_COORDINATES
        else f"it cannot hold the name '{name}'"
    )
    warn(f"in LAS the field is in the extra bytes as '{short}', since {cause}")
    return short
