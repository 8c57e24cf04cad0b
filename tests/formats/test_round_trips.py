import gzip
import importlib

import laspy
import numpy as np
import plyfile
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mccli
from mccli.cloud import Metadata, PointCloud

from helpers import assert_same_cloud, ignoring_warnings, read_bytes, sphere, to_bytes

RGB = ("red", "green", "blue")
PLY_TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"]
ALL_TYPES = [*PLY_TYPES, "i8", "u8"]
TYPED = [
    *(("ply", encoding, PLY_TYPES) for encoding in ("binary", "ascii", "big-endian")),
    *(("pcd", encoding, ALL_TYPES) for encoding in ("binary", "ascii", "compressed")),
    ("npy", None, ALL_TYPES),
]


@st.composite
def clouds(draw, dtypes):
    size = draw(st.integers(0, 12))
    xyz = draw(arrays(draw(st.sampled_from(["f4", "f8"])), (size, 3)))
    names = draw(st.lists(st.from_regex(r"\Af_[a-zé0-9]{1,6}\Z"), max_size=4, unique=True))
    return PointCloud(
        xyz, {name: draw(arrays(draw(st.sampled_from(dtypes)), size)) for name in names}
    )


@pytest.mark.parametrize(("format", "encoding", "dtypes"), TYPED)
@given(data=st.data())
def test_typed_formats_keep_every_value_and_type(format, encoding, dtypes, data):
    cloud = data.draw(clouds(dtypes))
    assert_same_cloud(read_bytes(to_bytes(cloud, format, encoding=encoding)), cloud)


@pytest.mark.parametrize("format", ["xyz", "txt", "csv", "tsv", "asc"])
@given(cloud=clouds(ALL_TYPES))
def test_text_keeps_every_value(format, cloud):
    assert_same_cloud(read_bytes(to_bytes(cloud, format), format), cloud, types=False)


@pytest.mark.parametrize("format", ["xyz", "csv", "tsv"])
@given(texts=st.lists(st.text(" ab,;\"'=+@#\té\n"), min_size=1, max_size=4))
def test_text_cells_come_back_as_they_were(format, texts):
    notes = np.array(["first", *texts], np.dtypes.StringDType())
    cloud = PointCloud(sphere(len(notes)), {"note": notes})
    assert_same_cloud(read_bytes(to_bytes(cloud, format), format), cloud)


@pytest.mark.parametrize("format", ["las", "laz"])
@given(cloud=clouds(ALL_TYPES), data=st.data())
def test_las_keeps_millimetres_and_extra_fields(format, cloud, data):
    steps = data.draw(arrays("i8", (len(cloud), 3), elements=st.integers(-(10**8), 10**8)))
    cloud.xyz = steps / 1000 + [6e5, 5e6, 0]
    result = read_bytes(to_bytes(cloud, format))
    np.testing.assert_allclose(result.xyz, cloud.xyz, rtol=0, atol=4e-9)
    for name, values in cloud.fields.items():
        np.testing.assert_array_equal(result[name], values, strict=True)
    assert_same_cloud(read_bytes(to_bytes(result, format)), result)


@pytest.fixture
def rich(rng):
    fields = dict(zip(("nx", "ny", "nz"), sphere(40, 1).astype("f4").T, strict=True))
    fields |= {name: rng.integers(256, size=40, dtype="u1") for name in ("red", "green", "blue")}
    fields["label"] = np.arange(40, dtype="i4") % 2
    metadata = Metadata(label_names={0: "floor", 1: "shower curtain é"})
    return PointCloud((sphere(40) * 1000).round() / 8, fields, metadata=metadata)


@pytest.mark.parametrize(
    "name", ["a.ply", "a.pcd", "a.laz", "a.xyz", "a.csv", "A.PLY.GZ", "a.las.gz"]
)
def test_label_names_survive_in_files_and_streams(rich, name, tmp_path):
    mccli.write(rich, tmp_path / name)
    data = (tmp_path / name).read_bytes()
    zipped = data if name.lower().endswith(".gz") else gzip.compress(data)
    for result in (mccli.read(tmp_path / name), read_bytes(data), read_bytes(zipped)):
        assert result.metadata.label_names == rich.metadata.label_names
        np.testing.assert_array_equal(result["label"], rich["label"])
    assert data.startswith(b"\x1f\x8b") == name.lower().endswith(".gz")


@pytest.mark.parametrize(
    ("format", "lost"), [("xyzn", "'red'.*'label'"), ("pts", "'label'"), ("xyzrgb", "'nx'")]
)
def test_a_field_that_does_not_fit_is_named(rich, format, lost):
    with pytest.warns(mccli.MccliWarning, match=lost):
        result = read_bytes(to_bytes(rich, format), format)
    assert result.fields and all(
        (values == rich[name]).all() for name, values in result.fields.items()
    )


@pytest.mark.parametrize("encoding", ["binary", "ascii", "big-endian"])
def test_plyfile_reads_what_we_write(rich, encoding, tmp_path):
    rich.faces = np.array([[0, 1, 2], [3, 4, 5]])
    mccli.write(rich, tmp_path / "a.ply", encoding=encoding)
    theirs = plyfile.PlyData.read(tmp_path / "a.ply")
    for name in ("x", "y", "z", *rich.fields):
        np.testing.assert_array_equal(theirs["vertex"][name], rich[name])
    np.testing.assert_array_equal(np.stack(theirs["face"]["vertex_indices"]), rich.faces)


def test_laspy_reads_what_we_write(rich, tmp_path):
    mccli.write(rich, tmp_path / "a.laz")
    theirs = laspy.read(tmp_path / "a.laz")
    np.testing.assert_allclose(theirs.xyz, rich.xyz, atol=1e-9)
    for name in rich.fields:
        np.testing.assert_array_equal(
            theirs[name], rich[name] * np.uint16(257 if name in RGB else 1)
        )


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("a.ply", None),
        ("a.ply", "ascii"),
        ("a.pcd", None),
        ("a.pcd", "ascii"),
        ("a.pcd", "compressed"),
        ("a.xyz", None),
        ("a.xyzn", None),
    ],
)
@pytest.mark.parametrize("offset", [0, 5e6 + 0.001])
def test_open3d_reads_what_we_write(rich, name, encoding, offset, tmp_path):
    try:
        open3d = importlib.import_module("open3d")
    except ImportError:
        pytest.skip("needs the viewer extra")
    rich.xyz = rich.xyz + offset
    encoding = None if offset and encoding == "compressed" else encoding
    with ignoring_warnings():
        mccli.write(rich, tmp_path / name, encoding=encoding)
    theirs = open3d.io.read_point_cloud(str(tmp_path / name))
    np.testing.assert_array_equal(theirs.points, rich.xyz)
    if name != "a.xyz":
        np.testing.assert_allclose(theirs.normals, rich.normals, atol=1e-6)
    if "xyz" not in name:
        np.testing.assert_allclose(theirs.colors, rich.colors, atol=1e-6)
