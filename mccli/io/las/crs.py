"""A LAS file's reference system, from its WKT or its GeoTIFF keys."""

import struct
from typing import Any

import laspy

from mccli.crs import ReferenceSystem, metres_in_epsg_unit
from mccli.io.las.records import all_records

PROJECTION_USER, WKT_RECORD, KEYS_RECORD = "LASF_Projection", 2112, 34735
_DOUBLES_RECORD = 34736
_MODEL, _GEOGRAPHIC, _PROJECTED, _VERTICAL = 1024, 2048, 3072, 4096
_PLANE_UNIT, _PLANE_UNIT_SIZE, _HEIGHT_UNIT = 3076, 3077, 4099
_IS_PROJECTED, _IS_GEOGRAPHIC, _IS_GEOCENTRIC = 1, 2, 3


def _keys(directory: bytes, doubles: bytes) -> dict[int, Any]:
    keys: dict[int, Any] = {}
    for key, home, _, value in struct.iter_unpack("<4H", directory[8 : len(directory) // 8 * 8]):
        if home == 0:
            keys[key] = value
        elif home == _DOUBLES_RECORD and key == _PLANE_UNIT_SIZE and 8 * value + 8 <= len(doubles):
            keys[key] = struct.unpack_from("<d", doubles, 8 * value)[0]
    return keys


def _from_keys(keys: dict[int, Any]) -> ReferenceSystem | None:
    def code(key: int) -> int:
        return keys[key] if 1024 <= keys.get(key, 0) < 32767 else 0

    model = keys.get(_MODEL, _IS_PROJECTED if keys.keys() & {_PROJECTED, _PLANE_UNIT} else 0)
    # A projection of the user's own also names the geographic system that it rests on.
    level = code(_PROJECTED) or (code(_GEOGRAPHIC) if model != _IS_PROJECTED else 0)
    if model == _IS_GEOCENTRIC or (model == _IS_GEOGRAPHIC and not level):
        level = 4978 if model == _IS_GEOCENTRIC else 4326
    definition = f"EPSG:{level}" if level else ""
    plane = metres_in_epsg_unit(keys.get(_PLANE_UNIT, 0)) or keys.get(_PLANE_UNIT_SIZE, 0.0)
    height = metres_in_epsg_unit(keys.get(_HEIGHT_UNIT, 0))
    definition += f"+{code(_VERTICAL)}" if level and code(_VERTICAL) else ""
    plane = plane if 1e-6 < plane < 1e6 else 0.0
    return ReferenceSystem(definition, plane, height) if definition or plane else None


def _stated(header: laspy.LasHeader) -> tuple[str, ReferenceSystem | None]:
    """The WKT, if any, and what the GeoTIFF keys say."""
    own = {
        record.record_id: bytes(record.record_data_bytes())
        for record in all_records(header)
        if record.user_id == PROJECTION_USER
    }
    wkt = " ".join(own.get(WKT_RECORD, b"").partition(b"\0")[0].decode(errors="replace").split())
    keyed = _from_keys(_keys(own.get(KEYS_RECORD, b""), own.get(_DOUBLES_RECORD, b"")))
    return wkt if "[" in wkt else "", keyed


def reference_system(header: laspy.LasHeader) -> ReferenceSystem | None:
    wkt, keyed = _stated(header)
    prefers_wkt = header.global_encoding.wkt or header.point_format.id >= 6
    if not wkt or (keyed and keyed.definition and not prefers_wkt):
        return keyed
    return ReferenceSystem(wkt, 0.0, keyed.height_unit if keyed else 0.0)


def set_wkt(header: laspy.LasHeader, wkt: str) -> None:
    for records in (header.vlrs, header.evlrs or []):
        records[:] = [
            r for r in records if (r.user_id, r.record_id) != (PROJECTION_USER, WKT_RECORD)
        ]
    header.vlrs.append(laspy.VLR(PROJECTION_USER, WKT_RECORD, "WKT", wkt.encode() + b"\0"))
    header.global_encoding.wkt = True


def declare_wkt(header: laspy.LasHeader) -> None:
    """Set the WKT bit where LAS demands it: from point format 6 on, and for WKT without keys."""
    if header.global_encoding.wkt or header.version.minor < 4:
        return
    wkt, keyed = _stated(header)
    is_demanded = header.point_format.id >= 6
    if wkt or keyed is None:
        header.global_encoding.wkt = is_demanded or (bool(wkt) and keyed is None)
    elif is_demanded and (translated := keyed.wkt()):  # the bit alone would hide the keys
        set_wkt(header, translated)
