import numpy as np
import pytest
from formats.samples import CORNERS, MESHES, PTX, TRIANGLES, write_e57

import mccli

from helpers import read_bytes, sphere


@pytest.mark.parametrize("name", MESHES)
def test_meshes_are_recognised_by_content(name):
    mesh = read_bytes(MESHES[name])
    assert mesh.metadata.format == name.rpartition(".")[2]
    np.testing.assert_array_equal(mesh.xyz, CORNERS)
    assert mesh.faces.tolist() == TRIANGLES


def test_ptx_applies_its_pose():
    cloud = read_bytes(PTX)
    np.testing.assert_array_equal(cloud.xyz, [[8, 21, 33], [np.nan] * 3])
    assert cloud.metadata.viewpoint == (10, 20, 30) and cloud["blue"].tolist() == [7, 0]


def test_several_scans_keep_their_own_origins(tmp_path):
    write_e57(tmp_path / "a.e57")
    for cloud in (read_bytes(PTX * 2), mccli.read(tmp_path / "a.e57")):
        np.testing.assert_allclose(cloud.xyz, [[8, 21, 33], [np.nan] * 3] * 2)
        assert cloud["scan"].tolist() == [0, 0, 1, 1]
        assert cloud.metadata.scan_origins == ((10, 20, 30),) * 2


def test_a_kitti_sweep_is_recognised_by_its_values():
    rows = np.column_stack([30 * sphere(100), np.linspace(0, 1, 100)]).astype("<f4")
    cloud = read_bytes(rows.tobytes())
    np.testing.assert_array_equal(np.column_stack([cloud.xyz, cloud["intensity"]]), rows)
    assert cloud.metadata.viewpoint == (0, 0, 0)


def test_a_plain_array_has_its_columns_recognised(tmp_path):
    np.save(
        tmp_path / "a.npy", np.asfortranarray(np.hstack([5 * sphere(9), sphere(9)]).astype(">f4"))
    )
    np.testing.assert_allclose(mccli.read(tmp_path / "a.npy").normals, sphere(9), atol=1e-6)
