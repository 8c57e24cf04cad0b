"""One LAS header for the points of several files."""

import math
from fractions import Fraction

import laspy
import numpy as np

from mccli.cloud import Column
from mccli.errors import warn
from mccli.geometry import Points
from mccli.io.las.crs import PROJECTION_USER, declare_wkt
from mccli.io.las.layout import LasLayout
from mccli.io.las.output import writable
from mccli.io.las.records import all_records

FIRST_NEW_FORMAT = 6  # of points; it came with LAS 1.4
_SCAN_ANGLE_STEP = 0.006  # degrees
_OPTIONAL = {"gps_time", "red", "nir", "wavepacket_index"}
_MOST_STEPS = 2**31 - 2


def merged_layout(layouts: list[LasLayout], corners: Points) -> LasLayout:
    """For points within `corners`, [2, 3]. What it cannot keep is named in a warning."""
    headers = [layout.header for layout in layouts]
    base = max(layouts, key=lambda own: (_has_system(own.header), _is_new(own.header)))
    header = writable(base.header)
    point_format = _point_format(headers)
    if point_format != header.point_format:
        records = list(header.vlrs)  # laspy would describe the extra bytes anew
        version = max(header.version, *(own.version for own in headers))
        header.set_version_and_point_format(version, point_format)
        header.vlrs[:] = records
        declare_wkt(header)
    header.scales, header.offsets = np.transpose(
        [_grid(headers, axis, *corners[:, axis]) for axis in range(3)]
    )
    if len({own.file_source_id for own in headers}) > 1:
        header.file_source_id = 0

    timed = [own for own in headers if "gps_time" in own.point_format.dimension_names]
    if len(kinds := {own.global_encoding.gps_time_type for own in timed}) > 1:
        warn("some inputs count GPS time by the week and others do not: the times are as they were")
    elif kinds:
        header.global_encoding.gps_time_type = kinds.pop()
    result = LasLayout(header, base.waveforms if len(layouts) == 1 else b"")
    if lost := {name for own in layouts for name in own.extras()} - set(result.extras()):
        warn(f"the result has one input's header, and not the {', '.join(sorted(lost))} of others")
    return result


def with_new_scan_angle(fields: dict[str, Column]) -> dict[str, Column]:
    """The later point formats have the angle in finer steps, and under another name."""
    fields = dict(fields)
    if "scan_angle_rank" in fields and "scan_angle" not in fields:
        fields["scan_angle"] = (
            (fields.pop("scan_angle_rank") / _SCAN_ANGLE_STEP).round().astype("i2")
        )
    return fields


def _has_system(header: laspy.LasHeader) -> bool:
    return any(own.user_id == PROJECTION_USER for own in all_records(header))


def _is_new(header: laspy.LasHeader) -> bool:
    return bool(header.point_format.id >= FIRST_NEW_FORMAT)


def _point_format(headers: list[laspy.LasHeader]) -> laspy.PointFormat:
    """The first that holds every input's standard fields, with the extra ones that all share.

    The writer adds the other extra fields, in types that hold the values of all inputs.
    """
    formats = [header.point_format for header in headers]
    needed = _OPTIONAL & {name for own in formats for name in own.standard_dimension_names}
    first = FIRST_NEW_FORMAT if any(map(_is_new, headers)) else 0
    candidates = map(laspy.PointFormat, range(first, 11))
    result = next(own for own in candidates if needed <= set(own.dimension_names))
    for extra in formats[0].extra_dimensions:
        if all(extra in own.extra_dimensions for own in formats):
            result.dimensions.append(extra)
    return result


def _grid(
    headers: list[laspy.LasHeader], axis: int, low: float, high: float
) -> tuple[float, float]:
    """The coarsest scale, with an offset, on which every input's points lie.

    If 32 bits of it do not span them, then the finest power of ten that does.
    """
    offsets = [Fraction(f"{header.offsets[axis]:.15g}") for header in headers]
    lengths = [Fraction(f"{header.scales[axis]:.15g}") for header in headers]
    lengths += [offset - offsets[0] for offset in offsets]
    parts = math.lcm(*(length.denominator for length in lengths))
    scale = Fraction(math.gcd(*(int(length * parts) for length in lengths)), parts)
    if max(abs(low - offsets[0]), abs(high - offsets[0])) < _MOST_STEPS * scale:
        return float(scale), float(headers[0].offsets[axis])
    reach = max((high - low) / 2, float(lengths[0]))
    if reach > _MOST_STEPS * scale:
        scale = Fraction(10) ** math.ceil(math.log10(reach / _MOST_STEPS))
    return float(scale), float(offsets[0] + round(((low + high) / 2 - offsets[0]) / scale) * scale)
