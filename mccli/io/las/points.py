"""Between LAS's packed point records and columns."""

from collections.abc import Iterator, Mapping

import laspy
import numpy as np

from mccli.cloud import Column
from mccli.geometry import Points

RAW_COORDINATES = ("X", "Y", "Z")
_ROWS_IN_CACHE = 1 << 13  # every field takes a pass over the records


def _blocks(count: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS_IN_CACHE) for start in range(0, count, _ROWS_IN_CACHE))


def _bit_fields(header: laspy.LasHeader) -> dict[str, tuple[str, int, int]]:
    """For each field that shares a byte: that byte's name, the mask, and the lowest bit."""
    shared = laspy.point.dims.get_sub_fields_dict(header.point_format.id)
    return {
        name: (byte, own.mask, (own.mask & -own.mask).bit_length() - 1)
        for name, (byte, own) in shared.items()
    }


def _scaled_fields(header: laspy.LasHeader) -> dict[str, laspy.DimensionInfo]:
    return {own.name: own for own in header.point_format.extra_dimensions if own.is_scaled}


def empty_column(dimension: laspy.DimensionInfo, count: int) -> Column:
    stored = np.dtype(dimension.dtype or "u1")
    return np.empty((count, *stored.shape), "f8" if dimension.is_scaled else stored.base)


def unpack(
    records: Column, header: laspy.LasHeader, xyz: Points, columns: Mapping[str, Column]
) -> None:
    """Fill `xyz`, and the columns of these dimensions."""
    bits, scaled = _bit_fields(header), _scaled_fields(header)
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in _blocks(len(records)):
            block = records[rows]
            for axis, name in enumerate(RAW_COORDINATES):
                xyz[rows, axis] = block[name] * header.scales[axis] + header.offsets[axis]
            for name, column in columns.items():
                if name in bits:
                    byte, mask, shift = bits[name]
                    column[rows] = (block[byte].copy() & mask) >> shift
                elif name in scaled:
                    column[rows] = block[name] * scaled[name].scales + scaled[name].offsets
                else:
                    column[rows] = block[name]


def pack(xyz: Points, columns: Mapping[str, Column], header: laspy.LasHeader) -> Column:
    """The records of points whose values are known to fit. Other dimensions are 0."""
    records = np.zeros(len(xyz), header.point_format.dtype())
    bits, scaled = _bit_fields(header), _scaled_fields(header)
    for rows in _blocks(len(records)):
        block, shared = records[rows], dict[str, Column]()
        for axis, name in enumerate(RAW_COORDINATES):
            block[name] = np.rint((xyz[rows, axis] - header.offsets[axis]) / header.scales[axis])
        for name, column in columns.items():
            if name in bits:
                byte, _, shift = bits[name]
                shared[byte] = shared.get(byte, 0) | column[rows].astype("u1") * (1 << shift)
            elif name in scaled:
                steps = (column[rows] - scaled[name].offsets) / scaled[name].scales
                block[name] = steps if block[name].dtype.kind == "f" else np.rint(steps)
            else:
                block[name] = column[rows]
        for byte, values in shared.items():
            block[byte] = values
    return records
