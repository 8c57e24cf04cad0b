"""ASTM E57, through pye57, with each scan's pose applied."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from mccli.cloud import NORMAL_FIELDS, Column, PointCloud
from mccli.crs import ReferenceSystem
from mccli.errors import CloudError, warn
from mccli.geometry import Points, quaternion_turn
from mccli.io.columns import holds_exactly
from mccli.io.options import ReadOptions
from mccli.io.scans import Scan, joined

_NAMES = {"colorRed": "red", "colorGreen": "green", "colorBlue": "blue"} | {
    f"nor:normal{axis}": name for axis, name in zip("XYZ", NORMAL_FIELDS, strict=True)
}
_CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")


def read(data: bytes, options: ReadOptions) -> PointCloud:
    try:
        from pye57 import libe57
    except ImportError as error:
        raise CloudError("reading E57 needs pye57: pip install pye57") from error
    with tempfile.TemporaryDirectory() as folder:  # the library opens files only by name
        path = Path(folder, "scan.e57")
        path.write_bytes(data)
        try:
            file = libe57.ImageFile(str(path), "r")
            try:
                root = file.root()
                if root.isDefined("images2D") and len(root["images2D"]):
                    warn("the E57 file's photographs are not read")
                scans = root["data3D"]
                cloud = joined(
                    [_scan(libe57, file, scans[i], len(data)) for i in range(len(scans))]
                )
                return cloud.with_metadata(crs=_reference_system(root))
            finally:
                file.close()
        except (libe57.E57Exception, RuntimeError) as error:
            cause = str(error).strip().splitlines()[0]
            raise CloudError(f"not an E57 file, or a damaged one ({cause})") from error


def _records(libe57: Any, file: Any, points: Any, file_size: int) -> dict[str, Column]:
    count = points.childCount()
    if count > 8 * file_size:
        raise CloudError(f"it is too short for the {count:,} points that it announces")
    prototype = libe57.StructureNode(points.prototype())
    kinds = {
        prototype.get(i).elementName(): prototype.get(i).type()
        for i in range(prototype.childCount())
    }
    numeric = (libe57.E57_INTEGER, libe57.E57_SCALED_INTEGER, libe57.E57_FLOAT)
    values = {name: np.empty(count) for name, kind in kinds.items() if kind in numeric}
    for name in kinds.keys() - values.keys():
        warn(f"the E57 field '{name}' is not a number, and is not read")
    if count:
        buffers = libe57.VectorSourceDestBuffer()
        for name, array in values.items():
            buffers.append(libe57.SourceDestBuffer(file, name, array, count, True, True))
        reader = points.reader(buffers)
        try:
            if reader.read() != count:
                raise CloudError(f"it has fewer than the {count:,} points that it announces")
        finally:
            reader.close()
    for name, array in values.items():
        dtypes = ("u1", "u2", "i4", "i8") if kinds[name] == libe57.E57_INTEGER else ("f4",)
        values[name] = array.astype(next((d for d in dtypes if holds_exactly(array, d)), "f8"))
    return values


def _pose(scan: Any) -> tuple[Points, Points]:
    def part(name: str, keys: str, default: list[float]) -> Points:
        if not scan.isDefined(f"pose/{name}"):
            return np.array(default)
        return np.array([scan["pose"][name][key].value() for key in keys], np.float64)

    turn = quaternion_turn(part("rotation", "wxyz", [1, 0, 0, 0]))
    return turn, part("translation", "xyz", [0, 0, 0])


def _reference_system(root: Any) -> ReferenceSystem | None:
    """Writers also put remarks here, such as "unknown"."""
    text = root["coordinateMetadata"].value() if root.isDefined("coordinateMetadata") else ""
    is_system = re.match(r"(?i)\s*(?:\w+\s*\[|EPSG:\d|\+proj=|urn:ogc:)", str(text))
    return ReferenceSystem(" ".join(text.split())) if is_system else None


def _limits(libe57: Any, scan: Any, name: str) -> tuple[float, float] | None:
    """What the scan says of a field's range, or else what its type of integer does."""
    group = "intensityLimits" if name == "intensity" else "colorLimits"
    keys = f"{name}Minimum", f"{name}Maximum"
    if all(scan.isDefined(f"{group}/{key}") for key in keys):
        nodes = (scan[group][key] for key in keys)
        low, high = (n.scaledValue() if hasattr(n, "scaledValue") else n.value() for n in nodes)
    else:
        node = libe57.StructureNode(scan["points"].prototype()).get(name)
        if node.type() != libe57.E57_INTEGER:
            return None
        low, high = libe57.IntegerNode(node).minimum(), libe57.IntegerNode(node).maximum()
    return (float(low), float(high)) if 0 < high - low < 2**31 else None


def _apply_limits(libe57: Any, scan: Any, fields: dict[str, Column], is_alone: bool) -> None:
    """Intensity then runs from 0 to 1, and colour over 8 or 16 bits, whatever the scanner used."""
    for name in [name for name in fields if name == "intensity" or name.startswith("color")]:
        limits = _limits(libe57, scan, name)
        if limits is None or (name == "intensity" and limits == (0, 1) and is_alone):
            continue
        shares = ((fields[name] - np.float64(limits[0])) / (limits[1] - limits[0])).clip(0, 1)
        if name == "intensity":
            fields |= {"intensity_original": fields[name], name: shares.astype(np.float32)}
        else:
            full = 255 if limits == (0, 255) else 65535
            fields[name] = np.round(np.nan_to_num(shares) * full).astype(np.min_scalar_type(full))


def _scan(libe57: Any, file: Any, scan: Any, file_size: int) -> Scan:
    fields = _records(libe57, file, scan["points"], file_size)
    if all(name in fields for name in _CARTESIAN):
        local = np.stack([fields.pop(name) for name in _CARTESIAN], axis=1).astype(np.float64)
        invalid = fields.get("cartesianInvalidState")
    elif all(name in fields for name in _SPHERICAL):
        reach, azimuth, elevation = (fields.pop(name).astype(np.float64) for name in _SPHERICAL)
        flat = reach * np.cos(elevation)
        local = np.stack(
            [flat * np.cos(azimuth), flat * np.sin(azimuth), reach * np.sin(elevation)], 1
        )
        invalid = fields.get("sphericalInvalidState")
    else:
        raise CloudError("a scan has neither cartesian nor spherical coordinates")
    if invalid is not None:
        local[invalid != 0] = np.nan
    turn, shift = _pose(scan)
    _apply_limits(libe57, scan, fields, len(file.root()["data3D"]) == 1)
    fields = {_NAMES.get(name, name): values for name, values in fields.items()}
    if all(name in fields for name in NORMAL_FIELDS):
        normals = np.stack([fields[name] for name in NORMAL_FIELDS])
        fields |= zip(NORMAL_FIELDS, (turn @ normals).astype(normals.dtype), strict=True)
    # Merged clouds are often saved with an identity pose, which is no scanner's position.
    is_scan = shift.any() or "rowIndex" in fields or "sphericalInvalidState" in fields
    x, y, z = shift.tolist()
    return Scan(local @ turn.T + shift, fields, (x, y, z) if is_scan else None)
