"""From a cloud to a LAS or LAZ file. A field with no standard place goes in the extra bytes."""

import copy
import io
from typing import BinaryIO

import laspy
import numpy as np
from laspy.vlrs.vlrlist import VLRList

from mccli.cloud import COLOR_FIELDS, Column, PointCloud
from mccli.errors import CloudError, warn
from mccli.geometry import Points, bounds
from mccli.io import columns, notes
from mccli.io.las.layout import NOTES_RECORD, NOTES_USER, RAW_COORDINATES, LasLayout
from mccli.io.options import WriteOptions

_LONGEST_NAME = 32
_MOST_EXTRA_FIELDS = 341  # their descriptions share one record of 64 kB


def write(cloud: PointCloud, stream: BinaryIO, options: WriteOptions) -> None:
    finite = cloud.finite()
    if not finite.all():
        warn(f"LAS cannot hold the {(~finite).sum():,} rows that are not finite: left out")
        cloud = cloud.select(finite)
    layout = cloud.metadata.layout
    header = copy.deepcopy(layout.header) if isinstance(layout, LasLayout) else _new_header(cloud)
    if not isinstance(layout, LasLayout) or _rounding(cloud.xyz, header.scales, header.offsets) > 0:
        _choose_scale(cloud, header)
    _replace_records(header, notes.to_lines(cloud.metadata))
    fields = _place_fields(columns.of_kinds(cloud.fields, "fiub", "las"), header)

    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(cloud), header=header))
    for name, values in zip(
        RAW_COORDINATES, _steps(cloud.xyz, header.scales, header.offsets).T, strict=True
    ):
        las[name] = values.astype(np.int32)
    if not isinstance(layout, LasLayout):
        fields = (
            dict.fromkeys(("return_number", "number_of_returns"), np.ones(len(cloud), "u1"))
            | fields
        )
    for name, values in fields.items():
        if len(cloud):
            las.points[name] = values
    # laspy seeks back to finish the header, which a pipe does not allow.
    buffer = io.BytesIO()
    las.write(buffer, do_compress=options.format == "laz")
    if header.creation_date is None or not isinstance(layout, LasLayout):
        buffer.getbuffer()[90:94] = bytes(4)  # today's date would make the bytes differ by the day
    stream.write(buffer.getbuffer())


def _new_header(cloud: PointCloud) -> laspy.LasHeader:
    has_color = all(name in cloud for name in COLOR_FIELDS)
    point_format = (8 if "nir" in cloud else 7) if has_color else 6
    header = laspy.LasHeader(version="1.4", point_format=point_format)
    header.generating_software = "mccli"
    header.global_encoding.wkt = True
    return header


def _steps(xyz: Points, scales: Points, offsets: Points) -> Points:
    with np.errstate(all="ignore"):
        return np.asarray(np.round((xyz - offsets) / scales))


def _rounding(xyz: Points, scales: Points, offsets: Points) -> float:
    """How far this grid moves a point, beyond the last bits of a float64."""
    steps = _steps(xyz, scales, offsets)
    if not np.abs(steps).max(initial=0) < 2**31:
        return np.inf
    moved = np.abs(steps * scales + offsets - xyz).max(initial=0)
    return float(moved) if moved > 4 * np.spacing(np.abs(xyz).max(initial=0)) else 0


def _choose_scale(cloud: PointCloud, header: laspy.LasHeader) -> None:
    """The coarsest decimal grid that holds the coordinates, or else the finest that spans them."""
    low, high = bounds(cloud.xyz) if len(cloud) else (np.zeros(3), np.zeros(3))
    middle = low / 2 + high / 2
    best = None
    for digits in range(-30, 30):
        scales, offsets = np.full(3, float(f"1e{-digits}")), np.round(middle, max(0, digits - 7))
        if np.abs(_steps(np.stack([low, high]), scales, offsets)).max() >= 2**31:
            break
        best = scales, offsets
        if digits >= 3 and not any(_rounding(xyz, *best) for xyz in (cloud.xyz[:256], cloud.xyz)):
            break
    if best is None:
        raise CloudError("its coordinates span too much for LAS")
    header.scales, header.offsets = best
    if moved := _rounding(cloud.xyz, *best):
        warn(
            f"LAS stores coordinates in steps of {best[0][0]:g}: x, y, z move by up to {moved:.1g}"
        )


def _replace_records(header: laspy.LasHeader, lines: list[str]) -> None:
    """Renew our notes. A COPC index goes, as the points are no longer where it says."""
    stale = ("copc", "laszip encoded", NOTES_USER)
    header.vlrs[:] = [record for record in header.vlrs if record.user_id not in stale]
    header.evlrs = VLRList(record for record in header.evlrs or () if record.user_id not in stale)
    text = "\n".join(lines).encode(errors="replace")
    record = laspy.VLR(NOTES_USER, NOTES_RECORD, "Label names and comments", text)
    if len(text) > 65535 and header.version.minor < 4:
        warn("this LAS version cannot hold so many comments and label names: left out")
    elif text:
        (header.vlrs if len(text) <= 65535 else header.evlrs).append(record)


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


def _place_fields(fields: dict[str, Column], header: laspy.LasHeader) -> dict[str, Column]:
    """Make the header's dimensions fit the fields, and return each field under its LAS name."""
    fields = {name: columns.plain_number(values) for name, values in fields.items()}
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
            warn(f"LAS cannot hold '{name}' under that name: it is in the extra bytes as '{short}'")
        taken.add(short)
        placed[short] = values
        added.append(laspy.ExtraBytesParams(short, values.dtype.newbyteorder("=")))
    if len(extras) - len(outdated) + len(added) > _MOST_EXTRA_FIELDS:
        raise CloudError(f"LAS holds at most {_MOST_EXTRA_FIELDS} extra fields")
    if added:
        header.add_extra_dims(added)
    return placed
