"""The records of a LAS file that laspy does not keep right by itself."""

import io
import struct
from typing import Any, BinaryIO

import laspy
from laspy.vlrs.vlrlist import VLRList

from mccli.errors import warn
from mccli.io.las.counts import EXTENDED_AT, WAVEFORMS_AT, bytes_at

# The record in which we keep label names and comments.
NOTES_USER, NOTES_RECORD = "mccli", 1
SPECIFICATION_USER = "LASF_Spec"
_WAVEFORMS = 65535
_EXTENDED_HEADER = 60


class TrailingRecords(VLRList):  # type: ignore[misc]
    def write_to(self, stream: BinaryIO, as_extended: bool) -> int:
        """Keeps a description that is not ASCII, which laspy does only in the leading records."""
        return int(super().write_to(stream, as_extended, encoding_errors="replace"))


def all_records(header: laspy.LasHeader) -> list[Any]:
    return [*header.vlrs, *(header.evlrs or ())]


def is_standard(record: Any, number: int) -> bool:
    return (record.user_id, record.record_id) == (SPECIFICATION_USER, number)


def take_waveforms(file: BinaryIO, header: laspy.LasHeader) -> bytes:
    """The record of internal waveforms, whole, which is then no longer among the header's."""
    if own := [record for record in header.evlrs or () if is_standard(record, _WAVEFORMS)]:
        header.evlrs = VLRList(r for r in header.evlrs if not is_standard(r, _WAVEFORMS))
        stream = io.BytesIO()
        TrailingRecords(own[:1]).write_to(stream, as_extended=True)
        return stream.getvalue()
    start = header.start_of_waveform_data_packet_record
    room = file.seek(0, io.SEEK_END) - start - _EXTENDED_HEADER
    if start < header.offset_to_point_data or room < 0:
        return b""
    number, size = struct.unpack("<HQ", bytes_at(file, start + 18, 10))
    size = min(size or room, room)  # some writers leave it at 0
    return bytes_at(file, start, _EXTENDED_HEADER + size) if number == _WAVEFORMS else b""


def check_waveforms(header: laspy.LasHeader, waveforms: bytes) -> None:
    encoding = header.global_encoding
    header.start_of_waveform_data_packet_record = 0
    if encoding.waveform_data_packets_internal and not waveforms:
        warn("its header announces waveforms that the input does not hold: the flag is cleared")
        encoding.waveform_data_packets_internal = False
    if encoding.waveform_data_packets_external:
        warn("its waveforms are in a .wdp file: copy that beside the result, under the same name")


def append_waveforms(file: BinaryIO, header: laspy.LasHeader, waveforms: bytes) -> None:
    """The points count their offsets from the record's start, so it may lie anywhere."""
    start = file.seek(0, io.SEEK_END)
    file.write(waveforms)
    file.seek(WAVEFORMS_AT)
    file.write(struct.pack("<Q", start))
    if header.version.minor >= 4:
        count = header.number_of_evlrs
        file.seek(EXTENDED_AT)
        file.write(struct.pack("<QI", header.start_of_first_evlr if count else start, count + 1))


def note_lines(header: laspy.LasHeader) -> list[str]:
    for record in all_records(header):
        if (record.user_id, record.record_id) == (NOTES_USER, NOTES_RECORD):
            return bytes(record.record_data).decode(errors="replace").splitlines()
    return []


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
