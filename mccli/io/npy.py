"""NumPy's NPY: a plain N×k array, or a structured one with named fields. Never pickles."""

import io
import math
import tokenize
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from mccli.cloud import Column, Metadata, PointCloud
from mccli.errors import CloudError, warn
from mccli.io import columns
from mccli.io.options import ReadOptions, WriteOptions
from mccli.io.text import names
from mccli.progress import log


def load_array(data: bytes) -> Column:
    stream = io.BytesIO(data)
    try:
        major, _ = np.lib.format.read_magic(stream)
        read_header = (
            np.lib.format.read_array_header_1_0
            if major == 1
            else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(stream, max_header_size=1 << 20)
        if dtype.hasobject:
            raise CloudError("it holds pickled Python objects, which are never loaded")
        if math.prod(shape) * dtype.itemsize > len(data) - stream.tell():
            raise CloudError(f"it is truncated: it is too short for the {shape} array it announces")
        if math.prod(shape) * dtype.itemsize < len(data) - stream.tell() or max(
            shape, default=0
        ) > len(data):
            raise CloudError(f"its size does not match the {shape} array that it announces")
        return np.asarray(np.load(io.BytesIO(data), allow_pickle=False, max_header_size=1 << 20))
    except CloudError:
        raise
    except (
        ValueError,
        TypeError,
        SyntaxError,
        EOFError,
        OverflowError,
        tokenize.TokenError,
    ) as error:
        raise CloudError(f"not an NPY file, or a damaged one ({error})") from error


def read(data: bytes, options: ReadOptions) -> PointCloud:
    return from_array(load_array(data), options)


def _is_image(array: Column) -> bool:
    """Whether [rows, columns, values] is one grid, in which neighbours lie near each other.

    Otherwise it is a batch of clouds. One with too few points to tell is a grid.
    """
    if min(array.shape[:2]) < 2 or array.shape[0] * array.shape[1] < 64:
        return True
    points = array[:512, :4096, :3].astype(np.float64)
    points[~points.any(axis=2)] = np.nan  # no return

    def usual_gap(axis: int, step: int) -> float:
        with np.errstate(invalid="ignore", over="ignore"):
            gaps = np.abs(points - np.roll(points, step, axis)).sum(axis=2)
        gaps = gaps[np.isfinite(gaps)]
        return float(np.median(gaps)) if len(gaps) else 0

    across = max(usual_gap(axis, points.shape[axis] // 2) for axis in (0, 1))
    return max(usual_gap(0, 1), usual_gap(1, 1)) <= across / 2


def from_array(array: Column, options: ReadOptions) -> PointCloud:
    metadata = Metadata()
    if array.dtype.names:
        rows = array.reshape(-1)
        fields = {name: rows[name] for name in array.dtype.names}
        flat = {
            n: v.reshape(len(v), math.prod(v.shape[1:])) if v.ndim > 2 else v
            for n, v in fields.items()
        }
        return columns.to_cloud(flat, metadata)
    batch = {}
    if array.ndim == 3 and array.dtype.kind in "fiu":
        shape = "×".join(map(str, array.shape))
        if 3 <= array.shape[1] <= 16 and array.shape[2] > 64 and not options.columns:
            array = array.transpose(0, 2, 1)
        if _is_image(array):
            log.info("the %s array is read as one organised cloud", shape)
            metadata = replace(metadata, grid=(array.shape[1], array.shape[0]))
        else:
            warn(
                f"the {shape} array is read as {len(array):,} clouds of {array.shape[1]:,} points, "
                "joined into one: the field 'cloud' tells them apart"
            )
            batch["cloud"] = np.repeat(np.arange(len(array), dtype=np.int32), array.shape[1])
        array = array.reshape(array.shape[0] * array.shape[1], array.shape[2])
    if array.ndim != 2 or array.shape[1] < 3 or array.dtype.kind not in "fiu":
        raise CloudError(f"expected N×3 numbers or named fields, not {array.dtype} {array.shape}")
    if 3 <= len(array) <= 16 and array.shape[1] > 64 and not options.columns:
        warn(f"the array is {len(array)}×{array.shape[1]}: each column is read as a point")
        array = array.T
    values = list(array.T)
    chosen = (
        names.given(options.columns, len(values)) if options.columns else names.guess(values, "npy")
    )
    return columns.to_cloud(
        names.named_columns([*chosen, *batch], [*values, *batch.values()]), metadata
    )


def write(cloud: PointCloud, stream: BinaryIO, options: WriteOptions) -> None:
    table = columns.coordinate_columns(cloud)
    for name, values in columns.of_kinds(cloud.fields, "fiubcUSTM", "npy").items():
        table[name or "unnamed"] = (
            np.array(values.tolist(), str) if values.dtype.kind == "T" else values
        )
    if cloud.metadata.label_names:
        warn("NPY cannot hold the label names: left out")
    if len(table) == 3:
        array = np.stack(list(table.values()), axis=1)
    else:
        array = np.empty(len(cloud), [(name, v.dtype, v.shape[1:]) for name, v in table.items()])
        for name, values in table.items():
            array[name] = values
    buffer = io.BytesIO()  # given a real file, NumPy would write around a pipe's buffer
    np.save(buffer, array, allow_pickle=False)
    stream.write(buffer.getbuffer())
