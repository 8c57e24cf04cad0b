"""Colour and intensity between formats, as independent readers see them."""

import io

import laspy
import numpy as np
import plyfile
import pye57
import pytest

import mccli

from helpers import assert_same_cloud, ignoring_warnings, read_bytes, to_bytes

RGB = ("red", "green", "blue")
XYZ = np.eye(3)
ORANGE = {
    "bytes": np.array([255, 128, 0], "u1"),
    "words": np.array([65535, 32896, 0], "u2"),
    "odd words": np.array([65500, 32900, 17], "u2"),
    "bytes in words": np.array([255, 128, 0], "u2"),
    "shares": np.array([1, 0.502, 0]),
}


def orange(kind):
    return mccli.PointCloud(XYZ, {n: np.full(3, v) for n, v in zip(RGB, ORANGE[kind], strict=True)})


def seen_in(format, data):
    """The first colour, from 0 to 1, on the scale that the format's usual readers assume."""
    if format == "las":
        return [laspy.read(io.BytesIO(data))[name][0] / 65535 for name in RGB]
    if format == "ply":
        return [plyfile.PlyData.read(io.BytesIO(data))["vertex"][name][0] / 255 for name in RGB]
    if format == "pcd":
        assert b"FIELDS x y z rgb" in data
        return np.frombuffer(data.partition(b"DATA binary\n")[2], "u1")[14:11:-1] / 255
    return np.float64(data.splitlines()[-1].split()[-3:]) / (255 if format == "pts" else 1)


@pytest.mark.parametrize("kind", ORANGE)
@pytest.mark.parametrize("format", ["las", "ply", "pcd", "pts", "xyzrgb"])
def test_every_format_shows_the_right_colour(kind, format):
    with ignoring_warnings():
        data = to_bytes(orange(kind), format)
    np.testing.assert_allclose(seen_in(format, data), [1, 0.502, 0], atol=0.002)


@pytest.mark.parametrize("kind", ["bytes", "odd words", "bytes in words", "shares"])
@pytest.mark.parametrize("format", ["ply", "pcd"])
def test_ply_and_pcd_give_back_the_exact_values(kind, format):
    again = read_bytes(to_bytes(read_bytes(to_bytes(orange(kind), format)), format))
    assert_same_cloud(again, orange(kind))


@pytest.mark.parametrize(("kind", "format"), [("odd words", "pts"), ("shares", "las")])
def test_a_loss_is_named(kind, format):
    with pytest.warns(mccli.MccliWarning, match="rounded"):
        to_bytes(orange(kind), format)


def test_bytes_come_back_from_las_and_a_deep_ply_stays_deep():
    back = read_bytes(to_bytes(read_bytes(to_bytes(orange("bytes"), "las")), "ply"))
    assert [back[name][0] for name in RGB] == [255, 128, 0] and "red_exact" not in back
    deep = to_bytes(orange("bytes"), "ply", encoding="ascii").replace(b"uchar", b"ushort")
    assert to_bytes(read_bytes(deep), "ply") == deep


def test_colours_changed_by_another_program_win():
    data = to_bytes(orange("odd words"), "ply", encoding="ascii").replace(b" 255 ", b" 9 ")
    assert read_bytes(data)["red"][0] == 9


@pytest.mark.parametrize("values", [[-2048, 0, 2047], [0, 0.5, 1]])
def test_intensity_is_scaled_for_las_and_for_pts(values):
    data = to_bytes(mccli.PointCloud(XYZ, {"intensity": np.array(values)}), "las")
    las = laspy.read(io.BytesIO(data))
    np.testing.assert_allclose(las.intensity, [0, 32768, 65535], atol=8)
    assert las["intensity_original"].tolist() == values
    with pytest.warns(mccli.MccliWarning) as caught:
        assert read_bytes(to_bytes(read_bytes(data), "pts"), "pts")["intensity"].tolist() == [
            -2048,
            0,
            2047,
        ]
    assert any("scaled from 0 to 65535" in str(warning.message) for warning in caught)


def write_e57(path, scans):
    """Each scan has one point, with half the intensity and all the red that its limits allow."""
    e57 = pye57.libe57
    image = e57.ImageFile(str(path), "w")
    image.root().set("data3D", all_scans := e57.VectorNode(image, True))
    for low, high, white in scans:
        values = {"cartesianX": 1, "cartesianY": 2, "cartesianZ": 3, "intensity": (low + high) / 2}
        values |= {"colorRed": white, "colorGreen": 0, "colorBlue": 0}
        scan, prototype = e57.StructureNode(image), e57.StructureNode(image)
        for name in values:
            prototype.set(name, e57.FloatNode(image))
        limits = {"intensityLimits": {"intensity": (low, high)}}
        limits["colorLimits"] = {f"color{name.title()}": (0, white) for name in RGB}
        for group, ranges in limits.items():
            scan.set(group, node := e57.StructureNode(image))
            for name, (least, most) in ranges.items():
                node.set(f"{name}Minimum", e57.IntegerNode(image, least))
                node.set(f"{name}Maximum", e57.FloatNode(image, float(most)))
        points = e57.CompressedVectorNode(image, prototype, e57.VectorNode(image, True))
        scan.set("points", points)
        all_scans.append(scan)
        arrays, buffers = (
            {n: np.array([v], float) for n, v in values.items()},
            e57.VectorSourceDestBuffer(),
        )
        for name, array in arrays.items():
            buffers.append(e57.SourceDestBuffer(image, name, array, 1, True, True))
        writer = points.writer(buffers)
        writer.write(1)
        writer.close()
    image.close()


def test_e57_limits_are_honoured_scan_by_scan(tmp_path):
    write_e57(tmp_path / "a.e57", [(0, 2000, 255), (-100, 100, 4095), (0, 1, 1)])
    cloud = mccli.read(tmp_path / "a.e57")
    assert cloud["intensity"].tolist() == [0.5] * 3 and cloud["red"].tolist() == [65535] * 3
    assert cloud["intensity_original"].tolist() == [1000, 0, 0.5]
