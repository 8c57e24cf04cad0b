"""From a LAS or LAZ file to a cloud."""

import io
import struct
from dataclasses import replace

import laspy
import numpy as np

from mccli.cloud import Column, PointCloud
from mccli.errors import CloudError
from mccli.io import notes
from mccli.io.columns import unused_name
from mccli.io.las.crs import reference_system
from mccli.io.las.layout import NOTES_RECORD, NOTES_USER, RAW_COORDINATES, LasLayout
from mccli.io.las.records import gather_extra_bytes, no_data_marks, take_waveforms
from mccli.io.options import ReadOptions

_BLOCK_BYTES = 1 << 26


def _check_counts(data: bytes) -> None:
    """laspy and lazrs allocate what a header announces, so it is held against the file's size."""
    if not data.startswith(b"LASF"):
        raise CloudError("not a LAS file: it does not start with 'LASF'")
    if len(data) < (375 if data[25:26] >= b"\x04" else 227):
        raise CloudError("it is truncated: the LAS header is incomplete")
    start, records, point_format, size, points = struct.unpack_from("<IIBHI", data, 96)
    # The points end where waveforms or extended records begin.
    end = (data[25] >= 3 and int.from_bytes(data[227:235], "little")) or len(data)
    if data[25] >= 4:
        position, extended, points = struct.unpack_from("<QIQ", data, 235)
        end = min(end, position) if extended else end
        for _ in range(extended):
            position += 60 + int.from_bytes(data[position + 20 : position + 28], "little")
            if position > len(data):
                raise CloudError("it is truncated: its extended records are incomplete")
    if start > len(data) or 54 * records > start:
        raise CloudError("it is truncated or damaged: its records do not fit in it")
    truncated = CloudError(f"it is truncated: it is too short for the {points:,} points announced")
    if not point_format & 0x80:
        if points * size > len(data) - start:
            raise truncated
        rest = data[start + points * size : end]
        if size and len(rest) % size == 0 and rest.strip(b"\0"):
            raise CloudError(
                f"it has {len(rest) // size:,} more than the {points:,} points announced"
            )
    elif points:
        table = int.from_bytes(data[start : start + 8], "little", signed=True)
        table = int.from_bytes(data[-8:], "little") if table == -1 else table
        if not start < table <= len(data) - 8:
            raise truncated
        if int.from_bytes(data[table + 4 : table + 8], "little") * size > len(data):
            raise CloudError("its table of compressed chunks is damaged")


def _load(data: bytes) -> laspy.LasData:
    reader = laspy.open(io.BytesIO(data), laz_backend=_backend(data))
    header = reader.header
    blocks = [np.empty(0, header.point_format.dtype())]
    blocks += [
        block.array for block in reader.chunk_iterator(_BLOCK_BYTES // header.point_format.size)
    ]
    rows = blocks[1] if len(blocks) == 2 else np.concatenate(blocks)
    if len(rows) != header.point_count:
        raise CloudError(f"it announces {header.point_count:,} points and has {len(rows):,}")
    gather_extra_bytes(header)
    rows = rows.view(np.uint8).view(header.point_format.dtype())
    return laspy.LasData(header, laspy.PackedPointRecord(rows, header.point_format))


def _backend(data: bytes) -> laspy.LazBackend:
    """The parallel decoder sizes its buffers by the chunk table, so it gets only a sound one."""
    header = laspy.LasHeader.read_from(io.BytesIO(data))
    if not (header.are_points_compressed and header.point_count):
        return laspy.LazBackend.Lazrs
    import lazrs

    stream = io.BytesIO(data)
    stream.seek(header.offset_to_point_data)
    description = lazrs.LazVlr(header.vlrs.get("LasZipVlr")[0].record_data)
    chunks = lazrs.read_chunk_table(stream, description)
    if (
        sum(size for _, size in chunks) > len(data)
        or description.item_size() != header.point_format.size
    ):
        raise CloudError("its table of compressed chunks is damaged")
    if sum(points for points, _ in chunks) < header.point_count:
        raise CloudError(f"it is too short for the {header.point_count:,} points announced")
    is_modest = all(points * header.point_format.size < _BLOCK_BYTES for points, _ in chunks)
    return laspy.LazBackend.LazrsParallel if is_modest else laspy.LazBackend.Lazrs


def read(data: bytes, options: ReadOptions) -> PointCloud:
    _check_counts(data)
    fields: dict[str, Column] = {}
    try:
        las = _load(data)
        waveforms = take_waveforms(data, las.header)
        xyz = np.empty((len(las.points), 3))
        with np.errstate(over="ignore", invalid="ignore"):
            for axis, name in enumerate(RAW_COORDINATES):
                xyz[:, axis] = las[name] * las.header.scales[axis] + las.header.offsets[axis]
            for name in las.point_format.dimension_names:
                if name not in RAW_COORDINATES:
                    fields[unused_name(name, [*"xyz", *fields])] = np.array(las[name])
    except (CloudError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in lazrs is not an Exception
        raise CloudError(f"its LAS data is damaged or cut short ({error})") from error
    records = [*las.header.vlrs, *(las.header.evlrs or ())]
    ours = [r for r in records if (r.user_id, r.record_id) == (NOTES_USER, NOTES_RECORD)]
    lines = ours[0].record_data.decode(errors="replace").splitlines() if ours else []
    metadata = replace(notes.from_lines(lines, len(xyz)), layout=LasLayout(las.header, waveforms))
    metadata = replace(metadata, crs=reference_system(records, las.header.global_encoding.wkt))
    metadata = replace(
        metadata, format_up=metadata.format_up or "z", no_data=no_data_marks(las.header)
    )
    return PointCloud(xyz, fields, None, metadata)
