"""Units from the file, and a LAS file's header through pipes."""

import struct

import laspy
import numpy as np
import pye57
import pyproj
import pytest
from laspy.vlrs.vlrlist import VLRList

import mccli
from mccli.metric import MetricFrame

from helpers import distances, json_lines

SLOPE = np.array([-0.2, 0, 1]) / np.hypot(0.2, 1)


@pytest.fixture
def slope(rng):
    points = rng.uniform(0, 60, (2000, 3))
    points[:, 2] = 50 + 0.2 * points[:, 0]
    return points


def in_system(points, crs, place=(179.9997, 48)):
    """Local metres as coordinates of the system, here across the date line."""
    local = pyproj.CRS(proj="tmerc", lon_0=place[0], lat_0=place[1], ellps="WGS84").to_3d()
    return np.column_stack(
        pyproj.Transformer.from_crs(local, crs, always_xy=True).transform(*points.T)
    )


def write_las(xyz, records, scales=(1e-3, 1e-3, 1e-3), point_format=1):
    las = laspy.create(point_format=point_format)
    las.header.scales, las.header.offsets = np.array(scales), xyz.mean(axis=0).round()
    las.vlrs.extend(records)
    las.x, las.y, las.z = xyz.T
    las.write("a.las")


def wkt(crs, version="WKT1_GDAL"):
    return laspy.VLR("LASF_Projection", 2112, "", pyproj.CRS(crs).to_wkt(version).encode() + b"\0")


def keys(*pairs):
    rows = b"".join(struct.pack("<4H", key, 0, 1, value) for key, value in pairs)
    return laspy.VLR("LASF_Projection", 34735, "", struct.pack("<4H", 1, 1, 0, len(pairs)) + rows)


@pytest.mark.parametrize(
    ("record", "name", "units", "heights"),
    [
        (wkt(2263), "Long Island", "us-ft", "us-ft"),
        (wkt(2992, "WKT2_2019"), "Oregon", "ft", "ft"),
        (wkt("EPSG:26910+6360"), "UTM zone 10N + NAVD88", "m", "us-ft"),
        (keys((1024, 1), (3072, 2263), (4099, 9001)), "Long Island", "us-ft", "m"),
        (keys((1024, 1), (3072, 26910), (3076, 9002)), "UTM zone 10N", "ft", "ft"),
        (keys((1024, 1), (2048, 4269), (3072, 32767), (3076, 9003)), "unnamed", "us-ft", "us-ft"),
        (keys((1024, 1), (3072, 32632), (4096, 5103)), "UTM zone 32N", "m", "m"),
        (keys((1024, 2), (2048, 4326)), "WGS 84", "degrees", "m"),
    ],
)
def test_info_names_the_system_and_its_units(run, slope, record, name, units, heights):
    write_las(slope, [record])
    (facts,) = json_lines(run("info a.las --json"))
    assert name in facts["crs"] and (facts["units"], facts["height_units"]) == (units, heights)
    assert name in run("info a.las").stdout


def test_e57_names_its_system(run, slope):
    with pye57.E57("a.e57", mode="w") as file:
        file.write_scan_raw(
            dict(zip(("cartesianX", "cartesianY", "cartesianZ"), slope.T, strict=True))
        )
    assert json_lines(run("info a.e57 --json"))[0]["crs"] is None
    library = pye57.libe57
    image = library.ImageFile("b.e57", "w")
    image.root().set("coordinateMetadata", library.StringNode(image, "EPSG:2263"))
    image.root().set("data3D", library.VectorNode(image, True))
    image.close()
    assert json_lines(run("info b.e57 --json"))[0]["units"] == "us-ft"


@pytest.mark.parametrize("kind", ["degrees", "heights in feet", "geocentric"])
def test_distances_are_measured_in_a_metric_frame(folder, slope, kind):
    expected = SLOPE
    if kind == "degrees":
        write_las(in_system(slope, 4326), [wkt(4326)], (2e-7, 1e-8, 1e-3))
    elif kind == "geocentric":
        write_las(in_system(slope, 4978), [wkt(4978)])
        expected = np.diff(in_system(np.array([[0, 0, 0], SLOPE]), 4978), axis=0)[0]
    else:
        write_las(slope / (1, 1, 0.3048), [keys((1024, 1), (3072, 32632), (4099, 9002))])
    cloud = mccli.read("a.las")
    result = mccli.predict_normals(cloud)
    np.testing.assert_allclose(np.median(result.normals, axis=0), expected, atol=0.005)
    np.testing.assert_array_equal(result.xyz, cloud.xyz)
    kept = slope[mccli.poisson_sample(cloud, 3, mark=True)["level"] > 0]
    gaps = np.sort(np.linalg.norm(kept[:, None] - kept, axis=2))[:, 1]
    assert gaps.min() > 2.97 and len(kept) > 180
    assert np.mean(mccli.select(cloud, no_outliers=True, deviations=9).xyz == cloud.xyz) == 1


def test_degrees_in_a_file_that_says_nothing_get_a_warning(slope):
    with pytest.warns(mccli.MccliWarning, match="look like degrees"):
        mccli.poisson_sample(in_system(slope, 4326, (9, 48)), 1)
    for plain in (slope, slope / 100, slope / 100 + 30):
        assert len(mccli.poisson_sample(plain, "5%")) > 50


@pytest.mark.parametrize(("version", "point_format"), [("1.2", 1), ("1.4", 7), ("1.4", 9)])
def test_a_las_file_comes_through_pipes_whole(run, version, point_format, rng):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales, header.offsets = np.array([0.01, 0.002, 0.0025]), np.array([6e5, 5e6, -3.5])
    header.add_crs(pyproj.CRS(2263))
    header.vlrs.append(laspy.VLR("vendor", 7, "settings", rng.bytes(3000)))
    header.add_extra_dims([laspy.ExtraBytesParams("echo", "3i2", "", np.ones(3), np.full(3, 0.1))])
    before = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(50, header=header))
    before.points.array.view("u1")[:] = rng.integers(100, size=before.points.array.nbytes)
    before["withheld"] = np.zeros(50, "u1")  # which samplers drop
    if point_format == 9:
        before["wavepacket_offset"], before["scanner_channel"] = np.arange(50), np.zeros(50, "u1")
    if version == "1.4":
        before.evlrs = VLRList([laspy.VLR("vendor", 8, "more", b"\4" * 70_000)])
    before.write("a.laz")
    piped = run("convert a.laz -o -")
    assert "warning" not in piped.stderr
    assert max(map(len, piped.stdout_bytes.split(b"end_header")[0].splitlines())) < 255
    assert json_lines(run("info --json", stdin=piped.stdout_bytes))[0]["units"] == "us-ft"
    run("convert -o b.laz", stdin=run("resample", stdin=piped.stdout_bytes).stdout_bytes)
    run("convert a.laz -o direct.laz")
    after = laspy.read("b.laz")
    assert after.points.array.tobytes() == before.points.array.tobytes()
    assert after.header.parse_crs().to_epsg() == 2263
    with open("b.laz", "rb") as through_pipes, open("direct.laz", "rb") as direct:
        assert through_pipes.read() == direct.read()


def test_pcd_carries_the_system_and_text_says_that_it_cannot(run, slope):
    write_las(slope, [keys((1024, 1), (3072, 2263))])
    run("convert a.las -o a.pcd")
    run("convert a.pcd -o b.las")
    assert laspy.read("b.las").header.parse_crs().to_epsg() == 2263
    assert "coordinate reference system" in run("convert a.pcd -o a.csv").stderr


def unit_and_height(system):
    factors = [axis.unit_conversion_factor for axis in system.axis_info]
    return factors[0], factors[-1]


@pytest.mark.parametrize(
    ("pairs", "expected"),
    [
        ([(3072, 2263), (4096, 5703), (4099, 9003)], (1200 / 3937, 1200 / 3937)),
        ([(3072, 2263), (4099, 9001)], (1200 / 3937, 1)),
        ([(3072, 26910), (3076, 9002)], (0.3048, 0.3048)),
        ([(1024, 2), (2048, 4326), (4099, 9002)], (np.pi / 180, 0.3048)),
        ([(1024, 2), (2048, 4979)], (np.pi / 180, 1)),
    ],
)
def test_the_units_of_geotiff_keys_survive_pcd(run, slope, pairs, expected):
    write_las(slope, [keys(*pairs)])
    run("convert a.las -o a.pcd")
    run("convert a.pcd -o b.las")
    assert unit_and_height(laspy.read("b.las").header.parse_crs()) == pytest.approx(expected)


@pytest.mark.parametrize("records", [[], [wkt(32632)], [keys((3072, 32632))]])
def test_the_wkt_bit_is_set_where_the_point_format_demands_it(run, slope, records):
    write_las(slope, records, point_format=6)
    run("convert a.las -o b.las")
    header = laspy.read("b.las").header
    assert header.global_encoding.wkt
    assert len(header.vlrs.get("WktCoordinateSystemVlr")) == len(records)


@pytest.mark.parametrize("crs", [3857, 3395, 4087, "ESRI:54008"])
def test_the_lengths_of_a_distorted_map_are_corrected(folder, slope, crs):
    write_las(in_system(slope, crs, (40, 60)), [wkt(crs)])
    cloud = mccli.read("a.las")
    local = MetricFrame.of(cloud).apply(cloud.xyz)[:100]
    np.testing.assert_allclose(
        distances(local, local), distances(slope[:100], slope[:100]), atol=0.01
    )


def test_a_national_grid_is_taken_as_it_is(folder, slope):
    write_las(in_system(slope, 2154, (3, 43)), [wkt(2154)])
    assert MetricFrame.of(mccli.read("a.las")).is_stored


def test_depths_point_down(folder, slope):
    write_las(slope * (1, 1, -1), [wkt("EPSG:32632+5715")])
    cloud = mccli.read("a.las")
    frame = MetricFrame.of(cloud)
    np.testing.assert_allclose(frame.apply(cloud.xyz), slope, atol=1e-3)
    np.testing.assert_allclose(SLOPE @ frame.turn, SLOPE * (1, 1, -1))


@pytest.mark.parametrize(
    ("crs", "offset", "metres"),
    [(4978, (5e5, 4.9e6, 0), None), (4326, (5e5, 10, 0), None), (2154, (0, 0, 0), 1)],
)
def test_a_system_that_does_not_fit_the_coordinates_is_not_believed(
    folder, slope, crs, offset, metres
):
    write_las(slope + offset, [wkt(crs)])
    with pytest.warns(mccli.MccliWarning, match="do not fit its reference system"):
        frame = MetricFrame.of(mccli.read("a.las"))
    assert frame.is_stored and frame.metres == metres
