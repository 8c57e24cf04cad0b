"""NumPy's NPZ: an array of points, and other arrays with a row for each. Never pickles."""

import io
import zipfile
import zlib
from dataclasses import replace

import numpy as np

from mccli.cloud import COLOR_FIELDS, NORMAL_FIELDS, Column, Metadata, PointCloud
from mccli.errors import CloudError, warn
from mccli.io import columns, npy
from mccli.io.options import ReadOptions
from mccli.memory import memory_bytes

# Best first.
_POINTS = (
    "xyz points coord coords coordinates pos positions vertices verts pts pc point_cloud pointcloud"
)
_SPREAD = dict.fromkeys(("normal", "normals", "vertex_normals"), NORMAL_FIELDS)
_SPREAD |= dict.fromkeys(
    ("color", "colors", "colour", "colours", "rgb", "vertex_colors"), COLOR_FIELDS
)
_FACES = ("faces", "triangles")


def _arrays(data: bytes) -> dict[str, Column]:
    arrays = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
            if sum(member.file_size for member in members) > memory_bytes() // 3:
                raise CloudError("unzipped, it is too large for this machine's memory")
            for member in members:
                name, contents = member.filename.removesuffix(".npy"), archive.read(member)
                if b"'descr': '|O'" in contents[:64] and len(members) > 1:
                    warn(f"its array '{name}' holds pickled Python objects, which are never loaded")
                else:
                    arrays[name] = npy.load_array(contents)
    except CloudError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OSError) as error:
        raise CloudError(f"not an NPZ file, or a damaged one ({error})") from error
    return arrays


def _points_name(arrays: dict[str, Column]) -> str:
    by_lower = {name.lower(): name for name in arrays}
    if known := [by_lower[name] for name in _POINTS.split() if name in by_lower]:
        return known[0]
    tables = [
        name
        for name, array in arrays.items()
        if name.lower() not in (*_SPREAD, *_FACES)
        and (array.dtype.names or (array.ndim > 1 and array.shape[-1] >= 3))
    ]
    if len(tables) != 1:
        held = ", ".join(arrays) or "no arrays"
        raise CloudError(
            f"it holds {held}, and it is unclear which are the points: call them 'points'"
        )
    return tables[0]


def _fields(name: str, array: Column, taken: dict[str, Column]) -> dict[str, Column]:
    channels = (*_SPREAD.get(name.lower(), ()), "alpha")
    if (
        array.ndim == 2
        and len(channels) > 1
        and array.shape[1] in (3, 3 + (channels[0] == "red"))
        and channels[0] not in taken
    ):
        return dict(zip(channels, map(columns.native, array.T), strict=False))
    name = "label" if name == "labels" and "label" not in taken else name
    values = array[:, 0] if array.shape[1:] == (1,) else array
    return {columns.unused_name(name, [*"xyz", *taken]): columns.native(values)}


def read(data: bytes, options: ReadOptions) -> PointCloud:
    arrays, shape = _arrays(data), None
    if all(axis in arrays for axis in "xyz"):
        shape = arrays["x"].shape
        if any(arrays[axis].shape != shape for axis in "yz"):
            raise CloudError("its arrays x, y and z differ in shape")
        cloud = columns.to_cloud({axis: arrays.pop(axis).ravel() for axis in "xyz"}, Metadata())
    else:
        points = arrays.pop(_points_name(arrays))
        cloud, shape = npy.from_array(points, options), points.shape[:-1]
    fields, faces, lost = dict(cloud.fields), None, []
    for name, array in arrays.items():
        if len(shape) > 1 and array.shape[: len(shape)] == shape:
            array = array.reshape(len(cloud), *array.shape[len(shape) :])
        if name.lower() in _FACES and array.dtype.kind in "iu" and array.shape[1:] == (3,):
            faces = array.astype(np.int64)
        elif array.ndim in (1, 2) and len(array) == len(cloud) and array.dtype.kind in "fiubUS":
            fields |= _fields(name, array, fields)
        else:
            lost.append(f"'{name}'")
    if lost:
        warn(f"arrays without a row for each point are not read: {', '.join(lost)}")
    return replace(cloud, fields=fields, faces=faces)
