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
    if array.ndim == 3:
        metadata = replace(metadata, grid=(array.shape[1], array.shape[0]))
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
    return columns.to_cloud(names.named_columns(chosen, values), metadata)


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
