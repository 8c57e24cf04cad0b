"""What a file says of its points besides their values: flags, marks for no data, the up axis."""

import struct

import numpy as np
import pytest
from formats.samples import PTX
from formats.test_las_records import las_bytes
from formats.test_ordinary_files import glb

import mccli
from mccli.cloud import classes_of, format_up, usable_rows

from helpers import ignoring_warnings, read_bytes, sphere, to_bytes


def with_no_data(values, mark):
    data = las_bytes(height=values)
    entry = data.index(b"height") - 4
    data[entry + 3] |= 1
    struct.pack_into("<d" if values.dtype.kind == "f" else "<q", data, entry + 40, mark)
    return bytes(data)


@pytest.mark.parametrize("format", ["laz", "ply", "pcd"])
@pytest.mark.parametrize(("dtype", "mark"), [("i2", 9999), ("u2", 65535), ("f4", -999.9)])
def test_no_data_is_nan_among_the_values_and_is_stored_as_it_was(format, dtype, mark):
    stored = np.array([mark, *range(19)], dtype)
    cloud = read_bytes(to_bytes(read_bytes(with_no_data(stored, mark)), format))
    np.testing.assert_array_equal(cloud["height"], stored)
    np.testing.assert_array_equal(cloud.values("height"), [np.nan, *range(19)])
    replaced = cloud.with_fields({"height": stored})
    assert np.isnan(replaced.values("height_original")[0])
    assert replaced.values("height")[0] == stored[0]


@pytest.mark.parametrize(("name", "flag"), [("withheld", 1), ("Withheld", 1), ("ClassFlags", 5)])
def test_withheld_points_are_not_usable(name, flag):
    cloud = mccli.PointCloud(sphere(4), {name: np.array([0, flag, 0, flag], "u1")})
    assert usable_rows(cloud, "dropped").tolist() == [True, False, True, False]
    np.testing.assert_array_equal(mccli.poisson_sample(cloud, 1e-3).xyz, cloud.xyz[::2])
    np.testing.assert_array_equal(mccli.resample(cloud).xyz, cloud.xyz[::2])
    with pytest.raises(mccli.MccliError, match="withheld"):
        mccli.resample(cloud.select([1, 3]))


@pytest.mark.parametrize("name", ["classification", "Classification", "scalar_Classification"])
def test_classes_are_found_under_other_programs_names(name):
    cloud = mccli.PointCloud(sphere(3), {name: np.array([2, 6, np.nan], "f4")})
    assert classes_of(cloud).tolist() == [2, 6, 0]
    assert classes_of(mccli.PointCloud(sphere(3))) is None


def test_a_gaussian_splat_has_colours():
    harmonics = {f"f_dc_{n}": np.array([v], "f4") for n, v in enumerate((0, np.pi**0.5 / 2, -9))}
    np.testing.assert_allclose(mccli.PointCloud(sphere(1), harmonics).colors, [[0.5, 0.75, 0]])


@pytest.mark.parametrize(
    ("data", "up"), [(bytes(las_bytes()), "z"), (PTX, "z"), (glb(6), "y"), (b"1 2 3\n", None)]
)
def test_the_formats_up_axis_survives_a_pipe(data, up):
    with ignoring_warnings():
        cloud = read_bytes(data)
    assert format_up(cloud) == format_up(read_bytes(to_bytes(cloud, "ply"))) == up
