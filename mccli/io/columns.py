"""Turns a cloud into named columns and back, for the formats that store tables."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, BinaryIO, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import NORMAL_FIELDS, NORMAL_SPELLINGS, Column, Metadata, PointCloud
from mccli.errors import CloudError, warn
from mccli.progress import log

ByteOrder: TypeAlias = Literal["<", ">"]

BLOCK_ROWS = 1 << 16


def native(values: Column) -> Column:
    """A contiguous, writable copy in this machine's byte order."""
    return np.array(
        values, None if values.dtype.isnative else values.dtype.newbyteorder(), order="C"
    )


def unused_name(name: str, taken: Collection[str]) -> str:
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def distinct(names: Iterable[str]) -> list[str]:
    result: dict[str, None] = {}
    for name in names:
        result[unused_name(name, result)] = None
    return list(result)


def to_cloud(
    columns: Mapping[str, Column], metadata: Metadata, faces: NDArray[np.int64] | None = None
) -> PointCloud:
    axes = [axis if axis in columns else axis.upper() for axis in "xyz"]
    missing = [axis.lower() for axis in axes if axis not in columns]
    if missing:
        raise CloudError(f"it has no {', '.join(missing)}; its fields are {', '.join(columns)}")
    coordinates = [columns[axis] for axis in axes]
    if any(values.ndim != 1 or values.dtype.kind not in "fiu" for values in coordinates):
        raise CloudError("x, y and z must each be one number")
    xyz = np.empty((len(coordinates[0]), 3))
    with np.errstate(invalid="ignore"):
        for start in range(0, len(xyz), BLOCK_ROWS // 4):  # a block stays in cache for all three
            block = slice(start, start + BLOCK_ROWS // 4)
            for axis, values in enumerate(coordinates):
                xyz[block, axis] = values[block]
    fields = {name: native(values) for name, values in columns.items() if name not in axes}
    stored = np.result_type(*coordinates).name
    return PointCloud(xyz, fields, faces, replace(metadata, coordinate_type=stored))


def holds_exactly(values: Column, dtype: Any) -> bool:
    if values.dtype == dtype:
        return True
    with np.errstate(all="ignore"):
        for start in range(0, len(values), BLOCK_ROWS):
            block = values[start : start + BLOCK_ROWS]
            narrow = block.astype(dtype)
            same = (narrow.astype(block.dtype) == block) & ((narrow < 0) == (block < 0))
            if not (same | ((narrow != narrow) & (block != block))).all():
                return False
    return True


def coordinate_columns(cloud: PointCloud) -> dict[str, Column]:
    """x, y and z in the type that they were stored in, if it still holds them exactly."""
    stored = cloud.metadata.coordinate_type
    xyz = cloud.xyz
    narrow = xyz.astype(stored) if stored != "float64" and holds_exactly(xyz, stored) else xyz
    return dict(zip("xyz", narrow.T, strict=True))


def flattened(fields: Mapping[str, Column]) -> dict[str, Column]:
    """Split each field of several values a point into `name_0`, `name_1` and so on."""
    flat: dict[str, Column] = {}
    for name, values in fields.items():
        if values.ndim == 1:
            flat[name] = values
            continue
        for index, column in enumerate(values.T):
            flat[unused_name(f"{name}_{index}", fields.keys() | flat.keys())] = column
    return flat


def with_usual_normals(cloud: PointCloud) -> PointCloud:
    """Other programs' names for normals become `nx ny nz`, which most readers look for."""
    names = cloud.find_fields(NORMAL_SPELLINGS)
    if names is None or cloud.fields.keys() & set(NORMAL_FIELDS):
        return cloud
    log.info("the normals %s are written as nx, ny, nz", ", ".join(names))
    usual = dict(zip(names, NORMAL_FIELDS, strict=True))
    return replace(cloud, fields={usual.get(name, name): v for name, v in cloud.fields.items()})


def of_kinds(fields: Mapping[str, Column], kinds: str, format: str) -> dict[str, Column]:
    """The fields of these NumPy kinds. A warning names the rest."""
    lost = [name for name, values in fields.items() if values.dtype.kind not in kinds]
    warn_left_out(lost, format)
    return {name: values for name, values in fields.items() if name not in lost}


def warn_left_out(names: list[str], format: str) -> None:
    if names:
        listed = ", ".join(f"'{name}'" for name in names)
        warn(f"{format.upper()} cannot hold the field{'s' * (len(names) > 1)} {listed}: left out")


def plain_number(values: Column) -> Column:
    """Booleans as bytes and half floats as floats, which file formats have types for."""
    wider = {"bool": np.uint8, "float16": np.float32}.get(values.dtype.name)
    return values.astype(wider) if wider else values


def as_words(fields: Mapping[str, Column], format: str) -> dict[str, Column]:
    """Rename fields so that each name is one word, as a header that splits on spaces needs."""
    renamed: dict[str, Column] = {}
    for name, values in fields.items():
        word = re.sub(r"[\s\x00-\x1f]+", "_", name) or "unnamed"
        if word != name:
            word = unused_name(word, fields.keys() | renamed.keys())
            warn(f"{format.upper()} names are single words: {name!r} is written as '{word}'")
        renamed[word] = values
    return renamed


def write_records(columns: Iterable[Column], stream: BinaryIO, byte_order: ByteOrder = "<") -> None:
    """Interleave the columns as packed binary rows."""
    arrays = list(columns)
    if not arrays:
        return
    row = np.dtype(
        [(f"f{i}", a.dtype.newbyteorder(byte_order), a.shape[1:]) for i, a in enumerate(arrays)]
    )
    for start in range(0, len(arrays[0]), BLOCK_ROWS):
        block = np.empty(min(BLOCK_ROWS, len(arrays[0]) - start), row)
        for index, values in enumerate(arrays):
            block[f"f{index}"] = values[start : start + BLOCK_ROWS]
        stream.write(block.view(np.uint8).data)
