"""The records of a LAS file that laspy does not keep right by itself."""

import io
import struct
from typing import Any

import laspy
import numpy as np
from laspy.vlrs.known import ExtraBytesVlr
from laspy.vlrs.vlrlist import VLRList

from mccli.cloud import Column
from mccli.errors import warn
from mccli.io.las.layout import NOTES_RECORD, NOTES_USER

_SPECIFICATION, _EXTRA_BYTES, _WAVEFORMS = "LASF_Spec", 4, 65535
_EXTENDED_HEADER = 60
_WAVEFORMS_AT, _EXTENDED_AT = 227, 235  # the header's pointers
_UNDESCRIBED = "ExtraBytes"  # laspy's name for them


def _is(record: Any, number: int) -> bool:
    return (record.user_id, record.record_id) == (_SPECIFICATION, number)


def gather_extra_bytes(header: laspy.LasHeader) -> None:
    """laspy reads the first record of descriptions alone. Some programs add one of their own."""
    records = [r for r in (*header.vlrs, *(header.evlrs or ())) if isinstance(r, ExtraBytesVlr)]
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
    header.vlrs[:] = [r for r in header.vlrs if not _is(r, _EXTRA_BYTES)] + [whole]
    if header.evlrs:
        header.evlrs = VLRList(r for r in header.evlrs if not _is(r, _EXTRA_BYTES))


def descriptions(header: laspy.LasHeader) -> dict[bytes, Any]:
    records = (record for record in header.vlrs if isinstance(record, ExtraBytesVlr))
    return {own.name: own for record in records for own in record.extra_bytes_structs}


def no_data_marks(header: laspy.LasHeader) -> dict[str, float]:
    """For each extra field that has one, the value that stands for none, scaled as the field is."""
    marks = {}
    for own in descriptions(header).values():
        if (
            own.data_type
            and own.options & 1
            and own.format_name() in header.point_format.dimension_names
        ):
            dimension = header.point_format.dimension_by_name(own.format_name())
            stored = dimension.dtype.base
            with np.errstate(over="ignore", invalid="ignore"):
                mark = np.frombuffer(bytes(own), f"<{stored.kind}8", 1, 40).astype(stored)
                if dimension.is_scaled:
                    mark = mark * dimension.scales[:1] + dimension.offsets[:1]
            if np.isfinite(mark[0]):
                marks[dimension.name] = mark[0].item()
    return marks


def describe_extra_bytes(header: laspy.LasHeader, rows: Column, before: dict[bytes, Any]) -> None:
    """Give each its true range, and the mark for no data that it had `before`.

    The record is handed over as plain bytes, since laspy would put the first point's values there.
    """
    described = b""
    for own in descriptions(header).values():
        entry, old = bytearray(own), before.get(own.name)
        if own.data_type:
            if old is not None and old.data_type == own.data_type:
                entry[40:64], entry[3] = bytes(old)[40:64], entry[3] | old.options & 1
            _set_range(entry, rows[own.format_name()])
        described += entry
    header.vlrs[:] = [record for record in header.vlrs if not _is(record, _EXTRA_BYTES)]
    if described:
        header.vlrs.append(laspy.VLR(_SPECIFICATION, _EXTRA_BYTES, "Extra Bytes Record", described))


def _set_range(entry: bytearray, values: Column) -> None:
    wide = f"<{values.dtype.kind}8"
    blank, lows, highs = np.frombuffer(entry, wide, 9, 40).reshape(3, 3)
    lows[:], highs[:] = 0, 0
    entry[3] |= 0b110
    for index, column in enumerate(values.T if values.ndim == 2 else [values]):
        is_data = np.isfinite(column) & (column != blank[index] if entry[3] & 1 else True)
        if is_data.any():
            lows[index], highs[index] = column[is_data].min(), column[is_data].max()
        else:
            entry[3] &= ~0b110


def take_waveforms(data: bytes, header: laspy.LasHeader) -> bytes:
    """The record of internal waveforms, whole, which is then no longer among the header's."""
    start = header.start_of_waveform_data_packet_record
    own = [record for record in header.evlrs or () if _is(record, _WAVEFORMS)]
    if own:
        header.evlrs, stream = (
            VLRList(r for r in header.evlrs if not _is(r, _WAVEFORMS)),
            io.BytesIO(),
        )
        VLRList(own[:1]).write_to(stream, as_extended=True)
        return stream.getvalue()
    if not (header.offset_to_point_data <= start <= len(data) - _EXTENDED_HEADER):
        return b""
    number, size = struct.unpack_from("<HQ", data, start + 18)
    # Some writers leave the size at 0.
    return (
        data[start : start + _EXTENDED_HEADER + (size or len(data))]
        if number == _WAVEFORMS
        else b""
    )


def check_waveforms(header: laspy.LasHeader, waveforms: bytes) -> None:
    encoding = header.global_encoding
    header.start_of_waveform_data_packet_record = 0
    if encoding.waveform_data_packets_internal and not waveforms:
        warn("its header announces waveforms that the input does not hold: the flag is cleared")
        encoding.waveform_data_packets_internal = False
    if encoding.waveform_data_packets_external:
        warn("its waveforms are in a .wdp file: copy that beside the result, under the same name")


def append_waveforms(file: io.BytesIO, header: laspy.LasHeader, waveforms: bytes) -> None:
    """The points count their offsets from the record's start, so it may lie anywhere."""
    start = file.seek(0, io.SEEK_END)
    file.write(waveforms)
    struct.pack_into("<Q", file.getbuffer(), _WAVEFORMS_AT, start)
    if header.version.minor >= 4:
        first, count = struct.unpack_from("<QI", file.getbuffer(), _EXTENDED_AT)
        struct.pack_into(
            "<QI", file.getbuffer(), _EXTENDED_AT, first if count else start, count + 1
        )


def replace_notes(header: laspy.LasHeader, lines: list[str]) -> None:
    """Renew our notes. A COPC index goes, as the points are no longer where it says."""
    if any(record.user_id == "copc" for record in header.vlrs):
        warn("the input's COPC index is left out: the result is plain LAS or LAZ")
    stale = ("copc", "laszip encoded", NOTES_USER)
    header.vlrs[:] = [record for record in header.vlrs if record.user_id not in stale]
    header.evlrs = VLRList(record for record in header.evlrs or () if record.user_id not in stale)
    text = "\n".join(lines).encode(errors="replace")
    record = laspy.VLR(NOTES_USER, NOTES_RECORD, "Label names and comments", text)
    if len(text) > 65535 and header.version.minor < 4:
        warn("this LAS version cannot hold so many comments and label names: left out")
    elif text:
        (header.vlrs if len(text) <= 65535 else header.evlrs).append(record)
