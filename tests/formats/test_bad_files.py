import gzip
import io
import os
import pickle

import numpy as np
import pytest
from formats.samples import MESHES, PTX, colmap, vtk, write_e57
from formats.test_chunks import survey
from formats.test_containers import MESH, ORGANISED
from formats.test_ordinary_files import glb, npz

import mccli
from mccli.errors import FileError

from helpers import ignoring_warnings, read_bytes, sphere, to_bytes

CLOUD = mccli.PointCloud((sphere(30) * 100).round(), {"value": np.arange(30, dtype="u2")})
COUNTED = {
    **{f"{e}.ply": to_bytes(CLOUD, "ply", encoding=e) for e in ("binary", "ascii")},
    **{f"{e}.pcd": to_bytes(CLOUD, "pcd", encoding=e) for e in ("binary", "ascii", "compressed")},
    **{name: to_bytes(CLOUD, name) for name in ("las", "laz", "npy")},
    "pts": to_bytes(CLOUD.xyz, "pts"),
    "mesh.ply": to_bytes(read_bytes(MESH), "ply", encoding="binary"),
    "ptx": PTX,
    "old.laz": bytes(survey(1, 30)),
    "binary.colmap": colmap(True),
    "binary.vtk": vtk(True),
    **{name: data for name, data in MESHES.items() if name != "obj"},
}
FILES = COUNTED | {
    "obj": MESHES["obj"],
    "text.ply": MESH.encode(),
    "organised.pcd": ORGANISED.encode(),
    "csv": b'id;x;y;z;note\n1;1,5;2,5;3,5;"a b"\n2;4,5;5,5;6,5;c\n',
    "xyz": to_bytes(CLOUD, "xyz"),
    "gz.xyz": gzip.compress(to_bytes(CLOUD, "xyz"), mtime=0),
    "glb": glb(6),
    "colmap": colmap(False),
    "vtk": vtk(False, "CELLS"),
    "extras.las": bytes(survey(4, 30, version="1.4", compress=False)),
    "doubles.bin": sphere(20).tobytes(),
    "npz": npz(points=CLOUD.xyz, value=CLOUD["value"]),
    "grid": b"ncols 2\nnrows 2\nxllcorner 1\nyllcorner 2\ncellsize 3\n1 2\n3 4\n",
    "bin": np.ones((20, 4), "f4").tobytes(),
}
SPLICES = [
    b"-1",
    b"999999999999",
    b"9" * 30,
    b"nan",
    b"1e999",
    b"\n",
    b" ",
    b"\0",
    b"\xff\xff\xff\x7f",
    b'"',
]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at = int(rng.integers(min(len(data), rng.choice([400, 10**6])) + 1))
        splice = SPLICES[rng.integers(len(SPLICES))] if rng.random() < 0.5 else rng.bytes(1)
        data[at : at + int(rng.choice([0, len(splice), len(splice), 9]))] = splice
    return bytes(data)


@pytest.mark.parametrize("name", [*FILES, "e57"])
def test_a_mutated_file_is_read_or_refused_in_words(name, rng, tmp_path):
    if name == "e57":
        write_e57(tmp_path / "a.e57")
    data, refused = FILES.get(name) or (tmp_path / "a.e57").read_bytes(), 0
    for _ in range(int(os.environ.get("MCCLI_MUTATIONS", "120"))):
        try:
            with ignoring_warnings():
                cloud = read_bytes(mutated(data, rng), name.rpartition(".")[2])
                to_bytes(cloud, "ply")
        except FileError:
            refused += 1
    assert refused > 0


@pytest.mark.parametrize("name", COUNTED)
def test_a_truncated_file_is_refused(name, tmp_path):
    path = tmp_path / f"cut.{name}"
    for size in (len(COUNTED[name]) - 12, len(COUNTED[name]) // 2, 5):
        path.write_bytes(COUNTED[name][:size])
        with pytest.raises(FileError, match=path.name):
            mccli.read(path)


@pytest.mark.parametrize(
    "name", ["binary.ply", "ascii.ply", "binary.pcd", "ascii.pcd", "compressed.pcd"]
)
@pytest.mark.parametrize("count", [b"4000000000000", b"20"])
def test_a_header_that_lies_about_its_count_is_refused(name, count):
    data = COUNTED[name]
    for keyword in (b"vertex ", b"POINTS ", b"WIDTH "):
        data = data.replace(keyword + b"30", keyword + count)
    with pytest.raises(FileError, match="announce"):
        read_bytes(data)


@pytest.mark.parametrize(("name", "count"), [("las", 10**12), ("las", 0), ("laz", 10**12)])
def test_a_las_header_that_lies_about_its_count_is_refused(name, count):
    data = bytearray(COUNTED[name])
    data[247:255] = count.to_bytes(8, "little")
    with pytest.raises(FileError, match="announced"):
        read_bytes(bytes(data))


@pytest.mark.parametrize(
    "extension", ["ply", "xyz", "pcd", "las", "npy", "stl", "obj", "off", "bin", "e57", "ptx"]
)
def test_what_is_not_a_cloud_is_refused(extension, tmp_path, rng):
    for data in (b"", rng.bytes(4096), b"<html>Not found</html>\n" * 16):
        (tmp_path / f"a.{extension}").write_bytes(data)
        with pytest.raises(FileError, match=f"a.{extension}: "):
            mccli.read(tmp_path / f"a.{extension}")


def test_a_pickle_is_never_loaded(monkeypatch):
    stream = io.BytesIO()
    np.save(stream, np.array([{"x": 1}], object))
    monkeypatch.setattr(pickle, "load", pytest.fail)
    with pytest.raises(FileError, match="pickled"):
        read_bytes(stream.getvalue())


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def no_space(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.ply").write_text("old")
    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(FileError, match=r"a\.ply: cannot write: no space"):
        mccli.write(CLOUD, tmp_path / "a.ply")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.ply", "old")]
