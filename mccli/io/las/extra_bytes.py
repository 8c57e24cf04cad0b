"""The record that describes a LAS file's extra fields."""

from collections.abc import Mapping
from typing import Any

import laspy
import numpy as np
from laspy.vlrs.known import ExtraBytesVlr
from laspy.vlrs.vlrlist import VLRList

from mccli.cloud import Column
from mccli.io.columns import holds_exactly
from mccli.io.las.records import SPECIFICATION_USER, all_records, is_standard

_RECORD = 4
_UNDESCRIBED = "ExtraBytes"  # laspy's name for them
# Places in a field's description, and the bits of its options.
_OPTIONS, _NO_DATA, _RANGE = 3, slice(40, 64), slice(64, 112)
_HAS_NO_DATA, _HAS_RANGE = 0b001, 0b110


def gather(header: laspy.LasHeader) -> None:
    """laspy reads the first record of descriptions alone. Some programs add one of their own."""
    records = [record for record in all_records(header) if isinstance(record, ExtraBytesVlr)]
    if _UNDESCRIBED not in header.point_format.extra_dimension_names or not records:
        return
    whole = ExtraBytesVlr()
    whole.extra_bytes_structs = list(
        {d.name: d for r in records for d in r.extra_bytes_structs}.values()
    )
    point_format = laspy.PointFormat(header.point_format.id)
    for dimension in whole.type_of_extra_dims():
        point_format.add_extra_dimension(dimension)
    spare = header.point_format.size - point_format.size
    if spare < 0:
        return
    if spare:
        point_format.add_extra_dimension(
            laspy.ExtraBytesParams(_UNDESCRIBED, f"{spare}u1" if spare > 1 else "u1")
        )
    header.point_format = point_format
    header.vlrs[:] = [r for r in header.vlrs if not is_standard(r, _RECORD)] + [whole]
    if header.evlrs:
        header.evlrs = VLRList(r for r in header.evlrs if not is_standard(r, _RECORD))


def descriptions(header: laspy.LasHeader) -> dict[str, Any]:
    records = (record for record in header.vlrs if isinstance(record, ExtraBytesVlr))
    return {own.format_name(): own for record in records for own in record.extra_bytes_structs}


def _stored_marks(entry: bytes | bytearray, dtype: np.dtype[Any]) -> Column:
    """[3]: a description holds its marks in 64 bits, whatever the field's size."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.frombuffer(entry[_NO_DATA], f"<{dtype.kind}8").astype(dtype)


def no_data_marks(header: laspy.LasHeader) -> dict[str, float]:
    """For each extra field that has one, the value that stands for none, scaled as the field is."""
    marks, described = {}, descriptions(header)
    for dimension in header.point_format.extra_dimensions:
        own = described.get(dimension.name)
        if own is None or not own.data_type or not own.options & _HAS_NO_DATA:
            continue
        mark = _stored_marks(bytes(own), dimension.dtype.base)[:1]
        if dimension.is_scaled:
            with np.errstate(over="ignore", invalid="ignore"):
                mark = mark * dimension.scales[:1] + dimension.offsets[:1]
        if np.isfinite(mark[0]):
            marks[dimension.name] = mark[0].item()
    return marks


class Descriptions:
    """The record of a file being written, with the true range of each field.

    It goes to laspy as plain bytes, since laspy would put the first point's values there.
    """

    def __init__(
        self, header: laspy.LasHeader, source: Mapping[str, Any], no_data: Mapping[str, float]
    ) -> None:
        """A field keeps the mark that it had in `source`, or else gets that of `no_data`."""
        self._entries: dict[str, bytearray] = {}
        self._ranges: dict[str, dict[int, tuple[Any, Any]]] = {}
        for name, own in descriptions(header).items():
            self._entries[name] = entry = bytearray(own)
            if not own.data_type:
                continue
            self._ranges[name], old = {}, source.get(name)
            entry[_RANGE], entry[_OPTIONS] = bytes(48), entry[_OPTIONS] & ~_HAS_RANGE
            if old is not None and old.data_type == own.data_type:
                entry[_NO_DATA] = bytes(old)[_NO_DATA]
                entry[_OPTIONS] |= old.options & _HAS_NO_DATA
            elif name in no_data and holds_exactly(np.array([no_data[name]]), own.dtype().base):
                marks = np.zeros(3, f"<{own.dtype().base.kind}8")
                marks[: own.num_elements()] = no_data[name]
                entry[_NO_DATA], entry[_OPTIONS] = marks.tobytes(), entry[_OPTIONS] | _HAS_NO_DATA

    def grow(self, records: Column) -> None:
        for name, ranges in self._ranges.items():
            entry, values = self._entries[name], records[name]
            columns = np.ascontiguousarray(values.T if values.ndim == 2 else values[None])
            for index, column in enumerate(columns):
                is_data = np.isfinite(column)
                if entry[_OPTIONS] & _HAS_NO_DATA:
                    is_data &= column != _stored_marks(entry, column.dtype)[index]
                if len(data := column if is_data.all() else column[is_data]):
                    low, high = ranges.get(index, (data[0], data[0]))
                    ranges[index] = min(low, data.min()), max(high, data.max())
            if len(ranges) == len(columns):
                limits = np.zeros((2, 3), f"<{values.dtype.kind}8")
                limits[:, list(ranges)] = np.array(list(ranges.values())).T
                entry[_RANGE], entry[_OPTIONS] = limits.tobytes(), entry[_OPTIONS] | _HAS_RANGE

    def put_in(self, header: laspy.LasHeader) -> None:
        others = [record for record in header.vlrs if not is_standard(record, _RECORD)]
        data = b"".join(self._entries.values())
        own = [laspy.VLR(SPECIFICATION_USER, _RECORD, "Extra Bytes Record", data)] * bool(data)
        # LASzip's record stays last, where its own programs put it.
        header.vlrs[:] = sorted(others + own, key=lambda record: record.user_id == "laszip encoded")
