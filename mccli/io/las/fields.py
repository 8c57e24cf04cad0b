"""Finds each field its place in a LAS point: a standard one if it fits, or else the extra bytes."""

import laspy
import numpy as np

from mccli.cloud import Column
from mccli.errors import CloudError, warn
from mccli.io import colors, columns
from mccli.io.las.layout import RAW_COORDINATES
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
        key = name.lower().removeprefix("scalar_").replace("_", "").replace(" ", "")
        standard = _STANDARD.get(key, name) if _is_number(values) else name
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


def _rejoined(fields: dict[str, Column], header: laspy.LasHeader) -> dict[str, Column]:
    """A pipe splits a field of several values into `name_0`, `name_1` and so on."""
    fields = dict(fields)
    for dimension in header.point_format.extra_dimensions:
        pieces = [f"{dimension.name}_{index}" for index in range(dimension.num_elements)]
        if len(pieces) > 1 and dimension.name not in fields and fields.keys() >= set(pieces):
            fields[dimension.name] = np.stack([fields.pop(name) for name in pieces], axis=1)
    return fields


def _fits(values: Column, dimension: laspy.DimensionInfo) -> bool:
    if (values.shape[1] if values.ndim == 2 else 1) != dimension.num_elements:
        return False
    if dimension.is_scaled:
        steps = (values - dimension.offsets) / dimension.scales
        return (
            bool((np.abs(steps - steps.round()) < 1e-3).all())
            and columns.holds_exactly(steps.round(), dimension.dtype.base)
        ) or dimension.dtype.base.kind == "f"
    if dimension.dtype is None:  # a few bits
        return columns.holds_exactly(values, "u1") and values.max(initial=0) <= dimension.max
    return columns.holds_exactly(values, dimension.dtype.base)


def place_fields(fields: dict[str, Column], header: laspy.LasHeader) -> dict[str, Column]:
    """Make the header's dimensions fit the fields, and return each field under its LAS name."""
    fields = {
        name: columns.plain_number(values) for name, values in _rejoined(fields, header).items()
    }
    extras = list(header.point_format.extra_dimensions)
    outdated = [d.name for d in extras if d.name not in fields or not _fits(fields[d.name], d)]
    if outdated:
        header.remove_extra_dims(outdated)
    dimensions = {d.name: d for d in header.point_format.dimensions}
    placed, others = {}, {}
    for name, values in fields.items():
        dimension = dimensions.get(name)
        if dimension and name not in RAW_COORDINATES and _fits(values, dimension):
            is_bits = dimension.dtype is None
            placed[name] = (
                values
                if dimension.is_scaled
                else values.astype("u1" if is_bits else dimension.dtype.base)
            )
        else:
            others[name] = values
    taken = {*dimensions, *header.point_format.dtype().names, *laspy.point.dims.OLD_LASPY_NAMES}
    added = []
    for name, values in columns.flattened(others).items():
        short = name.encode()[:_LONGEST_NAME].decode(errors="ignore").replace("\0", "")
        if short != name or short in taken or not short:
            stem = name.encode()[: _LONGEST_NAME - 10].decode(errors="ignore").replace("\0", "")
            short = columns.unused_name(f"{stem}_extra", taken)
            own = dimensions.get(name)
            is_range = own is not None and name not in RAW_COORDINATES
            cause = (
                f"its own '{name}' holds only whole numbers from {own.min:g} to {own.max:g}"
                if own and is_range
                else f"it cannot hold the name '{name}'"
            )
            warn(f"in LAS the field is in the extra bytes as '{short}', since {cause}")
        taken.add(short)
        placed[short] = values
        added.append(laspy.ExtraBytesParams(short, values.dtype.newbyteorder("=")))
    if len(extras) - len(outdated) + len(added) > _MOST_EXTRA_FIELDS:
        raise CloudError(f"LAS holds at most {_MOST_EXTRA_FIELDS} extra fields")
    if added:
        header.add_extra_dims(added)
    return placed
