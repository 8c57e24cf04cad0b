"""How many points a LAS or LAZ file really holds.

laspy and lazrs believe the header: they allocate what it announces, and stop where it says.
"""

import io
import struct
from dataclasses import dataclass
from typing import BinaryIO

import laspy
import lazrs

from mccli.errors import CloudError, warn

BLOCK_BYTES = 1 << 26
_LEGACY_COUNT_AT, WAVEFORMS_AT, EXTENDED_AT = 107, 227, 235  # in the header
_UNCHUNKED, _LAYERED = 1, 3  # LASzip's compressors; 2 is point by point, in chunks
_MOST_POINTS_A_BYTE = 4096  # beyond what the arithmetic coder makes of identical points


@dataclass(frozen=True)
class Contents:
    points: int
    # The parallel decoder sizes its buffers by the chunk table, so it gets only a sound one.
    is_parallel: bool = False


def bytes_at(file: BinaryIO, position: int, size: int) -> bytes:
    file.seek(position)
    return file.read(size)


def _number_at(file: BinaryIO, position: int, size: int) -> int:
    return int.from_bytes(bytes_at(file, position, size), "little")


def check_records(file: BinaryIO) -> int:
    """Check that the header and the records fit in the file. Return where the points must end."""
    length, head = file.seek(0, io.SEEK_END), bytes_at(file, 0, 375)
    if not head.startswith(b"LASF"):
        raise CloudError("not a LAS file: it does not start with 'LASF'")
    if len(head) < (375 if head[25:26] >= b"\x04" else 227):
        raise CloudError("it is truncated: the LAS header is incomplete")
    start, records = struct.unpack_from("<II", head, 96)
    if start > length or 54 * records > start:
        raise CloudError("it is truncated or damaged: its records do not fit in it")
    ends = [length, _number_at(file, WAVEFORMS_AT, 8) if head[25] >= 3 else 0]
    position, extended = struct.unpack_from("<QI", head, EXTENDED_AT) if head[25] >= 4 else (0, 0)
    ends += [position] * (extended > 0)
    for _ in range(extended):
        position += 60 + _number_at(file, min(position + 20, length), 8)
        if position > length:
            raise CloudError("it is truncated: its extended records are incomplete")
    return min(end for end in ends if end >= start)


def contents(file: BinaryIO, header: laspy.LasHeader, end: int) -> Contents:
    announced = header.point_count
    if not announced and (announced := _number_at(file, _LEGACY_COUNT_AT, 4)):
        warn(f"its header gives only the legacy count of points, {announced:,}: that is used")
    if header.are_points_compressed:
        return _compressed(file, header, announced, end)
    size, start = header.point_format.size, header.offset_to_point_data
    if announced * size > file.seek(0, io.SEEK_END) - start:
        raise _too_short(announced)
    spare = end - start - announced * size
    if spare >= size and bytes_at(file, end - spare, min(spare, 1 << 20)).strip(b"\0"):
        if spare % size == 0 or not announced:
            raise CloudError(
                f"it has {spare // size:,} more than the {announced:,} points announced"
            )
        warn(f"the {spare:,} bytes after the {announced:,} points announced are not read")
    return Contents(announced)


def _too_short(announced: int) -> CloudError:
    return CloudError(f"it is truncated: it is too short for the {announced:,} points announced")


def _too_long(announced: int) -> CloudError:
    return CloudError(
        f"it has more than the {announced:,} points announced, and does not say how many: "
        "its header needs repair"
    )


def laszip_record(header: laspy.LasHeader) -> bytes:
    records = header.vlrs.get("LasZipVlr")
    if not records:
        raise CloudError("its points are compressed, but it lacks the LASzip record that says how")
    return bytes(records[0].record_data)


def _compressed(file: BinaryIO, header: laspy.LasHeader, announced: int, end: int) -> Contents:
    size, start = header.point_format.size, header.offset_to_point_data
    if announced > _MOST_POINTS_A_BYTE * (end - start):
        raise _too_short(announced)
    if not announced and end - start < size:
        return Contents(0)
    record = laszip_record(header)
    description = lazrs.LazVlr(record)
    if description.item_size() != size:
        raise CloudError("its LASzip record does not match its point format")
    if record[0] == _UNCHUNKED:
        if _goes_on(bytes_at(file, start, end - start), record, announced):
            raise _too_long(announced)
        return Contents(announced)
    chunks = _chunk_table(file, description, start, announced)
    held = sum(points for points, _, _ in chunks)
    if chunks and not description.uses_variable_size_chunks():
        # The table does not say how full the last chunk is. Only a layered one does, itself.
        most, position, length = chunks[-1]
        before = held - most
        if record[0] == _LAYERED:
            held = before + min(most, _number_at(file, position + size, 4))
        elif announced <= held:
            if announced <= before or _goes_on(
                bytes_at(file, position, length), record, announced - before
            ):
                raise _too_long(announced)
            held = announced
    if not announced <= held <= _MOST_POINTS_A_BYTE * (end - start):
        raise CloudError(f"it has fewer than the {announced:,} points announced, or is damaged")
    if held > announced:
        warn(f"it announces {announced:,} points and has {held:,}: all were read")
    return Contents(held, all(points * size < BLOCK_BYTES for points, _, _ in chunks))


def _chunk_table(
    file: BinaryIO, description: lazrs.LazVlr, start: int, announced: int
) -> list[tuple[int, int, int]]:
    """The most points, the position and the length of each chunk that is not empty."""
    length, size = file.seek(0, io.SEEK_END), description.item_size()
    table = int.from_bytes(bytes_at(file, start, 8), "little", signed=True)
    if table <= start:  # a writer that cannot seek puts the position last
        table = _number_at(file, length - 8, 8)
        if not start < table <= length - 8:
            raise CloudError("it was never finished: it lacks its table of compressed chunks")
    if table > length - 8:
        raise _too_short(announced)
    damaged = CloudError("its table of compressed chunks is damaged")
    if _number_at(file, table + 4, 4) * size > length:
        raise damaged
    file.seek(start)
    chunks, position = [], start + 8
    for points, used in lazrs.read_chunk_table(file, description):
        chunks += [(points, position, used)] * (used >= size and points > 0)
        position += used
    if position > length:
        raise damaged
    return chunks


def _goes_on(compressed: bytes, record: bytes, points: int) -> bool:
    """Whether data is left after so many points. The decoder reads just what the encoder wrote."""
    size = lazrs.LazVlr(record).item_size()
    decoder = lazrs.LasZipDecompressor(io.BytesIO(compressed), bytes([_UNCHUNKED]) + record[1:])
    step = BLOCK_BYTES // size
    for done in range(0, points, step):
        decoder.decompress_many(bytearray(min(step, points - done) * size))
    following = bytearray(4)
    try:
        decoder.read_raw_bytes_into(following)
    except (lazrs.LazrsError, OSError):
        return False
    return any(following) or not points
