"""LAS and LAZ in chunks, and headers that miscount their points."""

import errno
import gzip
import io
import pickle
import struct

import laspy
import lazrs
import numpy as np
import pytest
from laspy.vlrs.vlrlist import VLRList

import mccli
from mccli.errors import FileError
from mccli.io import chunks, summary
from mccli.io import las_classes as classes
from mccli.io.las.writer import ChunkWriter

from helpers import assert_same_cloud, read_bytes, to_bytes


def survey(point_format, count=700, *, version=None, compress=True):
    """A file with noise in every field, a scaled extra field and, where it can, an EVLR."""
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.add_extra_dims([laspy.ExtraBytesParams("echo", "2i2", "", np.ones(2), np.full(2, 0.1))])
    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(count, header=header))
    noise = las.points.array.view("u1")
    noise[:] = np.random.default_rng(0).integers(64, size=len(noise))
    if point_format >= 9:
        las["scanner_channel"] = np.zeros(count, "u1")
    if header.version.minor >= 4:
        las.evlrs = VLRList([laspy.VLR("vendor", 8, "more", b"\4" * 100)])
    stream = io.BytesIO()
    las.write(stream, do_compress=compress)
    return bytearray(stream.getvalue())


def labelled(cloud):
    return cloud.with_fields({"label": cloud["user_data"].astype("i4") - 1}).with_metadata(
        label_names={0: "ground"}
    )


@pytest.mark.parametrize("point_format", [0, 3, 8, 10])
@pytest.mark.parametrize(("before", "after"), [("laz", "las"), ("las", "laz")])
def test_chunks_give_the_bytes_that_the_whole_cloud_gives(folder, point_format, before, after):
    data = survey(point_format, compress=before == "laz")
    (folder / "in").write_bytes(data)
    source, whole = pickle.loads(pickle.dumps(chunks.open_chunks("in"))), mccli.read("in")
    expected = laspy.read("in")
    for name, values in whole.fields.items():
        np.testing.assert_array_equal(values, np.array(expected[name]), err_msg=name)
    assert (source.count, source.metadata.format) == (700, before)
    np.testing.assert_allclose(source.bounds, (whole.xyz.min(axis=0), whole.xyz.max(axis=0)))
    with chunks.write_chunks(f"out.{after}") as target:
        for chunk in source.chunks(rows=300):
            target.write(labelled(chunk))
    assert (folder / f"out.{after}").read_bytes() == to_bytes(labelled(whole), after)
    assert summary.summarize_chunks(source) == summary.summarize(whole)


def test_each_field_can_be_read_alone(folder):
    (folder / "a.laz").write_bytes(survey(10, 100))
    source, whole = chunks.open_chunks("a.laz"), mccli.read("a.laz")
    for name, values in whole.fields.items():
        (chunk,) = source.chunks([name, "absent"])
        assert_same_cloud(chunk, mccli.PointCloud(whole.xyz, {name: values}))


@pytest.mark.parametrize("count", [0, 700])
def test_convert_writes_to_pipes_and_gzip_too(folder, count):
    (folder / "a.laz").write_bytes(survey(6, count))
    pipe = io.BytesIO()
    assert chunks.convert_chunks("a.laz", "b.las.gz") == count
    chunks.convert_chunks("a.laz", pipe, "las")
    expected = to_bytes(mccli.read("a.laz"), "las")
    assert pipe.getvalue() == gzip.decompress((folder / "b.las.gz").read_bytes()) == expected
    assert chunks.can_read_chunks("a.laz") and not chunks.can_read_chunks("b.las.gz")


def test_a_later_chunk_may_use_the_whole_range_of_an_extra_fields_type(folder):
    cloud = read_bytes(bytes(survey(1, 4)))
    cloud = read_bytes(to_bytes(cloud.with_fields({"label": np.zeros(4, "u1")}), "las"))
    with chunks.write_chunks("a.las") as target:
        for value in (3, -1):
            cloud.fields["label"] = np.full(4, value, "i4")
            target.write(cloud)
    assert mccli.read("a.las")["label"].tolist() == [3] * 4 + [-1] * 4


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda c: c.fields.update(classification=np.full(4, 40, "u1")), "cannot hold"),
        (lambda c: c.fields.update(more=np.zeros(4)), "only some"),
        (lambda c: c.xyz.fill(1e12), "scale and offset"),
    ],
)
def test_a_chunk_that_does_not_fit_leaves_no_file(folder, change, cause):
    cloud = read_bytes(bytes(survey(1, 4)))
    with (
        pytest.raises(FileError, match=f"a.laz: .*{cause}"),
        chunks.write_chunks("a.laz") as target,
    ):
        target.write(cloud)
        change(cloud)
        target.write(cloud)
    assert not list(folder.iterdir())


def test_a_full_disk_is_not_hidden_by_the_compressor():
    class SmallDisk(io.BytesIO):
        def write(self, data):
            if self.tell() + len(data) > 3000:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    writer = ChunkWriter(SmallDisk(), True, lambda: mccli.io.files.writing("a.laz"))
    with pytest.raises(OSError, match="No space"):
        writer.write(read_bytes(bytes(survey(1))))
        writer.finish()


def announcing(data, count, legacy=0):
    struct.pack_into("<I", data, 107, legacy if data[25] >= 4 else count)
    if data[25] >= 4:
        struct.pack_into("<Q", data, 247, count)
    return bytes(data)


@pytest.mark.parametrize(("count", "announced"), [(700, 0), (700, 699), (50_100, 30_000)])
def test_a_laz_that_counts_too_few_points_loses_none_in_silence(count, announced):
    with pytest.warns(mccli.MccliWarning, match="all were read"):
        assert len(read_bytes(announcing(survey(6, count), announced))) == count
    with pytest.raises(FileError, match="more than the"):
        read_bytes(announcing(survey(0, count), announced))


@pytest.mark.parametrize("point_format", [1, 6])
def test_a_laz_that_counts_too_many_points_is_refused(point_format):
    with pytest.raises(FileError, match=r"announced|cut short"):
        read_bytes(announcing(survey(point_format), 701))


@pytest.mark.parametrize("compress", [False, True])
def test_the_legacy_count_stands_in_for_a_missing_one(compress):
    data = announcing(survey(1, version="1.4", compress=compress), 0, legacy=700)
    with pytest.warns(mccli.MccliWarning, match="legacy count"):
        assert len(read_bytes(data)) == 700


def chunk_table_at(data):
    (start,) = struct.unpack_from("<I", data, 96)
    return start, struct.unpack_from("<q", data, start)[0]


def test_unchunked_laz_is_read():
    data = survey(1)
    expected, (start, table) = read_bytes(bytes(data)), chunk_table_at(data)
    data[data.index(b"laszip encoded") + 52] = 1
    data = data[:start] + data[start + 8 : table]
    assert_same_cloud(read_bytes(bytes(data)), expected)
    with pytest.raises(FileError, match="more than the 650"):
        read_bytes(announcing(data, 650))


def test_laz_from_a_writer_that_could_not_seek_is_read():
    data = survey(1)
    expected, (start, table) = read_bytes(bytes(data)), chunk_table_at(data)
    struct.pack_into("<q", data, start, -1)
    assert_same_cloud(read_bytes(bytes(data) + struct.pack("<q", table)), expected)
    with pytest.raises(FileError, match="never finished"):
        read_bytes(bytes(data[:table]))


def test_chunks_of_varying_size_are_counted():
    data, plain = survey(1), laspy.read(io.BytesIO(survey(1))).points.array.view("u1")
    description = lazrs.LazVlr.new_for_compression(1, 4, True)
    record, (start, _) = bytes(description.record_data()), chunk_table_at(data)
    stream = io.BytesIO(data[: start - len(record)] + record)
    stream.seek(start)
    compressor = lazrs.LasZipCompressor(stream, description)
    compressor.compress_chunks(np.split(plain, [100 * 32]))
    compressor.done()
    with pytest.warns(mccli.MccliWarning, match="announces 100 points and has 700"):
        cloud = read_bytes(announcing(bytearray(stream.getvalue()), 100))
    assert_same_cloud(cloud, read_bytes(bytes(data)))


def test_old_point_formats_get_no_reserved_class_in_silence():
    old, new = (read_bytes(bytes(survey(point_format, 4))) for point_format in (1, 6))
    assert classes.has_legacy_classes(read_bytes(to_bytes(old, "ply")))
    assert classes.has_legacy_classes(old) and not classes.has_legacy_classes(new)
    assert classes.legacy_classes(np.array([2, 18, 12], "u1")).tolist() == [2, 7, 12]
    with pytest.warns(mccli.MccliWarning, match=r"14 \(wire conductor\), 17"):
        assert classes.legacy_classes(np.array([17, 14], "u1")).tolist() == [17, 14]
