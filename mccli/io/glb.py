"""Binary glTF 2: the points and triangles of its scene, with each node's transform applied.

The libraries for it either leave the buffers undecoded or drop attributes of their own choosing.
"""

import json
import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from mccli.cloud import COLOR_FIELDS, NORMAL_FIELDS, Column, Metadata, PointCloud
from mccli.errors import CloudError, warn
from mccli.geometry import Points, quaternion_turn, unit_rows
from mccli.io.options import ReadOptions
from mccli.io.scans import joined_fields

_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4}
_CHANNELS = {"NORMAL": NORMAL_FIELDS, "COLOR_0": (*COLOR_FIELDS, "alpha"), "TEXCOORD_0": ("s", "t")}
_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_MOST_NODES = 100_000
_INSTANCING = "EXT_mesh_gpu_instancing"
# The extensions that are read, and those that say nothing of the geometry.
_UNDERSTOOD = re.compile(f"{_INSTANCING}|KHR_mesh_quantization|material|texture|light|technique")


class _File:
    def __init__(self, data: bytes) -> None:
        if data[:4] != b"glTF":
            raise CloudError("not a GLB file: it does not start with 'glTF'")
        version, size, text_size = struct.unpack_from("<III", data, 4)
        if version != 2 or size > len(data):
            raise CloudError("it is truncated" if version == 2 else f"it is glTF {version}, not 2")
        self.tree: dict[str, Any] = json.loads(data[20 : 20 + text_size].rstrip(b"\0"))
        self.binary = memoryview(data)[28 + text_size : size]
        for name in self.tree.get("extensionsRequired", ()):
            if "compression" in name and "texture" not in name:
                raise CloudError(f"it is compressed with {name}: export it uncompressed")
            if not _UNDERSTOOD.search(name):
                raise CloudError(f"it requires the extension {name}: export it without")

    def array(self, number: int) -> Column:
        """[rows, width]"""
        about = self.tree["accessors"][number]
        view = self.tree["bufferViews"][about["bufferView"]]
        if "sparse" in about or "uri" in self.tree["buffers"][view["buffer"]]:
            raise CloudError("its data is sparse or in another file: export it as one plain GLB")
        dtype, width = np.dtype(_TYPES[about["componentType"]]), _WIDTHS[about["type"]]
        start, stride = view.get("byteOffset", 0), view.get("byteStride") or width * dtype.itemsize
        if stride < width * dtype.itemsize:
            raise ValueError("rows overlap")
        own, shape = self.binary[start : start + view["byteLength"]], (about["count"], width)
        values = np.ndarray(shape, dtype, own, about.get("byteOffset", 0), (stride, dtype.itemsize))
        if about.get("normalized"):
            return np.maximum(values / np.float32(np.iinfo(dtype).max), -1)
        return values.copy()

    def primitives(self) -> Iterator[tuple[dict[str, Any], Points]]:
        nodes, scenes = self.tree.get("nodes", []), self.tree.get("scenes")
        if not nodes:
            nodes = [{"mesh": number} for number in range(len(self.tree.get("meshes", ())))]
        children = {child for node in nodes for child in node.get("children", ())}
        roots = [number for number in range(len(nodes)) if number not in children]
        roots = scenes[self.tree.get("scene", 0)].get("nodes", roots) if scenes else roots
        pending = [(root, np.eye(4)) for root in reversed(roots)]
        for _ in range(_MOST_NODES):
            if not pending:
                return
            number, above = pending.pop()
            node = nodes[number]
            pose = above @ _transform(node)
            for instance in self._instances(node) if "mesh" in node else ():
                for primitive in self.tree["meshes"][node["mesh"]]["primitives"]:
                    yield primitive, pose @ instance
            pending += [(child, pose) for child in reversed(node.get("children", ()))]
        raise CloudError("its nodes form a loop")

    def _instances(self, node: dict[str, Any]) -> list[Points]:
        """Where a node's mesh stands within it: once, unless it is instanced."""
        attributes = node.get("extensions", {}).get(_INSTANCING, {}).get("attributes", {})
        arrays = {name.lower(): self.array(number) for name, number in attributes.items()}
        rows = zip(*arrays.values(), strict=True) if arrays else [()]
        return [_transform(dict(zip(arrays, row, strict=True))) for row in rows]


def _transform(node: dict[str, Any]) -> Points:
    if "matrix" in node:
        return np.array(node["matrix"], np.float64).reshape(4, 4).T
    x, y, z, w = node.get("rotation", (0, 0, 0, 1))
    pose = np.eye(4)
    pose[:3, :3] = quaternion_turn(np.array([w, x, y, z], np.float64)) * node.get("scale", 1)
    pose[:3, 3] = node.get("translation", 0)
    return pose


def _faces(file: _File, primitive: dict[str, Any], count: int) -> Column:
    mode = primitive.get("mode", _TRIANGLES)
    has_rows = "indices" in primitive and mode >= _TRIANGLES
    rows = file.array(primitive["indices"])[:, 0].astype(np.int64) if has_rows else np.arange(count)
    if mode == _TRIANGLES:
        return rows[: len(rows) // 3 * 3].reshape(-1, 3)
    steps = np.arange(len(rows) - 2 if mode in (_STRIP, _FAN) else 0)
    odd = steps % 2 * (mode == _STRIP)
    return np.stack(
        [rows[steps * (mode == _STRIP)], rows[steps + 1 + odd], rows[steps + 2 - odd]], 1
    )


def _srgb(linear: Column) -> Column:
    """glTF's colours are linear, and other formats' are sRGB bytes. Alpha is linear in both."""
    full = 1 if linear.dtype.kind == "f" else np.iinfo(linear.dtype).max
    shares = np.nan_to_num(linear / full).clip(0, 1)
    rgb = shares[:, :3]
    rgb[:] = np.where(rgb <= 0.0031308, 12.92 * rgb, 1.055 * rgb ** (1 / 2.4) - 0.055)
    return np.asarray(np.rint(255 * shares), np.uint8)


def _fields(file: _File, attributes: dict[str, int], pose: Points) -> dict[str, Column]:
    fields: dict[str, Column] = {}
    for name in (name for name in attributes if name != "POSITION"):
        values = file.array(attributes[name])
        if name == "NORMAL" and not np.array_equal(pose[:3, :3], np.eye(3)):
            values = unit_rows(values @ np.linalg.pinv(pose[:3, :3])).astype(np.float32)
        if name == "COLOR_0":
            values = _srgb(values)
        if name in _CHANNELS:
            fields |= zip(_CHANNELS[name], values.T.copy(), strict=False)
        else:
            fields[name.lstrip("_").lower()] = values[:, 0] if values.shape[1] == 1 else values
    return fields


def _cloud(file: _File) -> PointCloud:
    points: list[Column] = [np.empty((0, 3), np.float32)]
    faces: list[Column] = [np.empty((0, 3), np.int64)]
    fields, start = [], 0
    for primitive, pose in file.primitives():
        xyz = file.array(primitive["attributes"]["POSITION"])
        own = _faces(file, primitive, len(xyz))
        is_moved = not np.array_equal(pose, np.eye(4))
        points.append(xyz @ pose[:3, :3].T + pose[:3, 3] if is_moved else xyz)
        fields.append((len(xyz), _fields(file, primitive["attributes"], pose)))
        faces.append(start + (own[:, ::-1] if np.linalg.det(pose) < 0 else own))
        start += len(xyz)
    if file.tree.get("images"):
        warn("its textures are not read")
    triangles = np.concatenate(faces)
    return PointCloud(
        np.concatenate(points),
        joined_fields(fields),
        triangles if len(triangles) else None,
        Metadata(up="y", format_up="y"),
    )


def read(data: bytes, options: ReadOptions) -> PointCloud:
    try:
        with np.errstate(all="ignore"):
            return _cloud(_File(data))
    except CloudError:
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
        RecursionError,
        struct.error,
    ) as error:
        raise CloudError(f"not a GLB file, or a damaged one ({error})") from error
