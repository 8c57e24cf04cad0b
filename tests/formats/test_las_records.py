import io
import struct

import laspy
import numpy as np
import pytest

import mccli
from mccli.io.las import scale

from helpers import read_bytes, sphere, to_bytes

POINTS = sphere(20).round(2)


def las_bytes(point_format=1, version="1.2", records=(), **extras):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.add_extra_dims([laspy.ExtraBytesParams(n, v.dtype) for n, v in extras.items()])
    header.vlrs.extend(records)
    las = laspy.LasData(header)
    las.x, las.y, las.z = POINTS.T
    for name, values in extras.items():
        las[name] = values
    stream = io.BytesIO()
    las.write(stream)
    return bytearray(stream.getvalue())


def reopened(cloud, format="las"):
    return laspy.read(io.BytesIO(to_bytes(cloud, format)))


def test_version_1_0_is_written_as_1_2():
    data = las_bytes()
    data[25] = 0
    after = reopened(read_bytes(bytes(data)))
    assert str(after.header.version) == "1.2"
    np.testing.assert_allclose(after.xyz, POINTS)


@pytest.mark.parametrize("version", ["1.3", "1.4"])
@pytest.mark.parametrize("format", ["las", "laz", "ply"])
def test_internal_waveforms_stay_where_the_header_points(version, format):
    record = struct.pack("<H16sHQ32s", 0, b"LASF_Spec", 65535, 200, b"") + bytes(range(200))
    data = las_bytes(4, version)
    data[6] |= 2
    struct.pack_into("<Q", data, 227, len(data))
    if version == "1.4":
        struct.pack_into("<QI", data, 235, len(data), 1)
    between = to_bytes(read_bytes(bytes(data) + record).select(np.arange(5)), format)
    result = to_bytes(read_bytes(between), "las")
    assert result[6] & 2 and result[struct.unpack_from("<Q", result, 227)[0] :] == record
    assert len(laspy.read(io.BytesIO(result)).evlrs or ()) == (version == "1.4")


def with_trailing_record(owner, description, number=7):
    record = struct.pack("<H16sHQ32s", 0, owner, number, 3, description) + b"abc"
    data = las_bytes(6, "1.4")
    struct.pack_into("<QI", data, 235, len(data), 1)
    return read_bytes(bytes(data) + record), record


@pytest.mark.parametrize(("owner", "number"), [(b"vendor", 7), (b"LASF_Spec", 65535)])
@pytest.mark.parametrize("format", ["las", "laz", "ply"])
def test_a_trailing_record_keeps_a_description_with_accents(format, owner, number):
    cloud, record = with_trailing_record(owner, "Données".encode("latin-1"), number)
    assert to_bytes(read_bytes(to_bytes(cloud, format)), "las").endswith(record)


def test_a_record_whose_owner_is_not_ascii_is_refused_in_words():
    cloud, _ = with_trailing_record("géo".encode(), b"")
    with pytest.raises(mccli.errors.FileError, match="cannot be written as LAS"):
        to_bytes(cloud, "las")


def test_a_header_that_points_at_no_waveforms_is_put_right():
    data = las_bytes(4, "1.3")
    data[6] |= 2
    struct.pack_into("<Q", data, 227, len(data))
    with pytest.warns(mccli.MccliWarning, match="flag is cleared"):
        result = to_bytes(read_bytes(bytes(data)), "las")
    assert not result[6] & 2 and result[227:235] == bytes(8)


def test_extra_bytes_declare_their_true_range_and_keep_their_mark_for_no_data():
    data = las_bytes(depth=np.array([-99, *range(3, 22)], "i2"))
    entry = data.index(b"depth") - 4
    data[entry + 3] |= 1
    struct.pack_into("<q", data, entry + 40, -99)
    added = {"label": np.arange(20, dtype="i4") % 3 + 12, "none": np.full(20, np.nan, "f4")}
    after = reopened(read_bytes(bytes(data)).with_fields(added))
    depth, label, none = after.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs
    assert (depth.no_data, depth.min, depth.max) == (-99, 3, 21)
    assert (label.min, label.max, none.min, none.max) == (12, 14, None, None)


def test_a_second_record_of_extra_bytes_keeps_its_names():
    data = las_bytes(first=np.arange(20, dtype="u2"), second=np.arange(20, dtype="f4") / 2)
    start = data.index(b"LASF_Spec") - 2
    head = data[start : start + 54]
    struct.pack_into("<H", head, 20, 192)
    data[start : start + 54 + 192] = head + data[start + 54 : start + 54 + 192] + head
    struct.pack_into("<II", data, 96, struct.unpack_from("<I", data, 96)[0] + 54, 2)
    after = reopened(read_bytes(bytes(data)))
    assert list(after.point_format.extra_dimension_names) == ["first", "second"]
    np.testing.assert_array_equal(after["second"], np.arange(20) / 2)


def test_a_lost_or_promised_copc_index_is_named(tmp_path):
    cloud = read_bytes(bytes(las_bytes(6, "1.4", [laspy.VLR("copc", 1, "", bytes(160))])))
    with pytest.warns(mccli.MccliWarning, match="COPC index is left out"):
        assert not reopened(cloud, "laz").vlrs
    with pytest.warns(mccli.MccliWarning, match="no COPC index"):
        mccli.write(POINTS, tmp_path / "a.copc.laz")


def test_pdals_names_go_to_their_places_and_a_colon_is_no_trouble():
    text = "X,Y,Z,GpsTime,ReturnNumber,NumberOfReturns,ScanAngleRank,ClassFlags,las:source\n"
    after = reopened(read_bytes(text + "1,2,3,300000001.5,2.0,3.0,-12,4,7\n", "csv"))
    row = [after[name][0] for name in ("gps_time", "return_number", "number_of_returns")]
    assert row == [300000001.5, 2, 3] and after["las:source"][0] == 7
    assert (after.scan_angle[0], after.withheld[0], after.synthetic[0]) == (-2000, 1, 0)


@pytest.mark.parametrize(("before", "after"), [(0, 2), (1, 3), (6, 7)])
def test_colours_raise_the_point_format_but_unasked_paint_does_not(before, after):
    cloud = read_bytes(bytes(las_bytes(before, "1.4", size=np.arange(20, dtype="u1"))))
    cloud = cloud.with_fields(dict.fromkeys(("red", "green", "blue"), np.full(20, 128, "u1")))
    colored = reopened(cloud)
    assert (colored.point_format.id, colored.red[0], colored["size"][7]) == (after, 32896, 7)
    piped = read_bytes(to_bytes(cloud.with_metadata(painted=True), "ply"))
    assert (
        reopened(piped).point_format
        == laspy.read(io.BytesIO(las_bytes(before, "1.4", size=cloud["size"]))).point_format
    )


def test_waveform_fields_are_never_garbled_by_compression(rng):
    cloud = read_bytes(bytes(las_bytes(9, "1.4")))
    cloud.fields["scanner_channel"] = rng.integers(3, size=20, dtype="u1")
    cloud.fields["wavepacket_offset"] = rng.integers(1000, size=20, dtype="u8")
    try:
        after = reopened(cloud, "laz")
    except mccli.MccliError as error:
        assert "write it as LAS" in str(error)
        after = reopened(cloud, "las")
    np.testing.assert_array_equal(after["wavepacket_offset"], cloud["wavepacket_offset"])


@pytest.mark.filterwarnings("error")
def test_millimetres_near_zero_are_not_said_to_move_by_a_far_offset(monkeypatch):
    monkeypatch.setattr(scale, "BLOCK_ROWS", 100)
    xyz = np.linspace((0, 0, 0), (1500, 1500, 30), 30_000).round(3)
    assert reopened(mccli.PointCloud(xyz)).header.scales[0] == 1e-3
