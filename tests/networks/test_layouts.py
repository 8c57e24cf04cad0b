import json

import numpy as np
import pytest

import mccli
from mccli.datasets import open_dataset

from helpers import sphere, to_bytes

POINT = "0.5 1.5 2.5"


@pytest.fixture
def dataset(tmp_path):
    def build(files):
        for name, contents in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(
                contents if isinstance(contents, bytes) else contents.encode()
            )
        found = open_dataset(tmp_path)
        return found, [(e.group, e.split, e.read(e.path)) for e in found.entries]

    return build


def test_modelnet_meshes(dataset):
    mesh = "OFF3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n"
    _, entries = dataset(
        {"bed/test/bed_2.off": mesh, "sofa/train/sofa_1.off": mesh, "README.txt": "hello"}
    )
    assert [(group, split, cloud.is_mesh) for group, split, cloud in entries] == [
        ("bed", "test", True),
        ("sofa", "train", True),
    ]


def test_modelnet_as_text(dataset):
    lists = {
        "modelnet40_train.txt": "tv_stand_0001\n",
        "modelnet40_test.txt": "",
        "filelist.txt": "x",
    }
    found, ((group, split, cloud),) = dataset(
        lists | {"tv_stand/tv_stand_0001.txt": "1,2,3,0,1,0\n"}
    )
    assert (group, split, found.up, cloud.normals.tolist()) == (
        "tv_stand",
        "train",
        "y",
        [[0, 1, 0]],
    )


@pytest.mark.parametrize(
    "shape",
    [
        {"03001627/a.txt": f"{POINT} 0 0 1 13.000000\n"},
        {"03001627/points/a.pts": POINT, "03001627/points_label/a.seg": "2\n"},
    ],
)
def test_shapenet_part(dataset, shape):
    lists = {
        f"train_test_split/shuffled_{split}_file_list.json": json.dumps(
            ["shape_data/03001627/a"] * (split == "val")
        )
        for split in ("train", "val", "test")
    }
    found, ((group, split, cloud),) = dataset(
        lists | shape | {"synsetoffset2category.txt": "Chair\t03001627\n"}
    )
    assert (group, split, found.labels[int(cloud["label"][0])]) == ("chair", "val", "chair/seat")
    assert found.labels == mccli.load_model("parts").description.labels


def test_s3dis(dataset):
    names = ["Area_1/hall_1/Annotations/stairs_1.txt", "Area_5/office_1/Annotations/floor_1.txt"]
    found, entries = dataset(dict.fromkeys(names, f"{POINT} 255 0 0\n"))
    labelled = [
        (split, found.labels[cloud["label"][0]], cloud["red"][0]) for _, split, cloud in entries
    ]
    assert labelled == [("train", "clutter", 255), ("test", "floor", 255)]


def test_scannet(dataset):
    def mesh(red, **fields):
        return to_bytes(
            mccli.PointCloud(
                sphere(3), dict.fromkeys(("red", "green", "blue"), np.full(3, red, "u1")) | fields
            ),
            "ply",
        )

    stem = "scans/scene0000_00/scene0000_00_vh_clean_2"
    files = {
        f"{stem}.ply": mesh(7),
        f"{stem}.labels.ply": mesh(200, label=np.array([2, 13, 39], "u2")),
    }
    found, ((_, split, cloud),) = dataset(files | {"scannetv2_val.txt": "scene0000_00\n"})
    assert (split, len(found.labels), cloud["label"].tolist(), cloud["red"][0]) == (
        "val",
        20,
        [1, -1, 19],
        7,
    )


def test_a_tenth_of_each_group_is_held_out_when_nothing_is(dataset):
    found, _ = dataset(
        {
            f"train/{group}/{n}.xyz": POINT
            for group, size in (("a", 20), ("b", 3), ("c", 1))
            for n in range(size)
        }
    )
    assert [entry.group for entry in found.with_validation().split("val")] == ["a", "a", "b"]
