"""The normal network's patches and its prediction in the core, on each instruction set."""

import numpy as np
import pytest
import torch

from mccli import ext
from mccli.ext.patch_network import PatchNetwork
from mccli.ext.patches import NEIGHBOURS, MassHierarchy
from mccli.nn.networks import Shape
from mccli.nn.networks.normals import NormalEstimator

from helpers import sphere


@pytest.fixture(params=ext.instruction_sets(), autouse=True)
def _instruction_set(request):
    best = ext.instruction_set()
    ext.use_instruction_set(request.param)
    yield
    ext.use_instruction_set(best)


@pytest.fixture
def points(rng):
    return (sphere(3000) * (1, 0.6, 0.3) + rng.normal(0, 0.004, (3000, 3))).astype(np.float32)


def test_the_first_plane_is_the_weighted_fit_to_the_nearest_points(points):
    patches = MassHierarchy(points).patches(points[:203])
    rows, reach = ext.KdTree(points).nearest(points[:203], NEIGHBOURS)
    offsets = (points[rows] - points[:203, None]) / reach[:, -1:, None]
    weights = 1.05 - np.square(offsets).sum(axis=2)
    spreads = [
        np.cov(own.T, aweights=w, bias=True) for own, w in zip(offsets, weights, strict=True)
    ]
    variances, axes = np.linalg.eigh(spreads)
    normals = np.einsum("ij,ijk->ik", patches.planes[:, 0, :3], patches.frames)
    np.testing.assert_allclose(np.abs((normals * axes[:, :, 0]).sum(axis=1)), 1, atol=1e-4)
    np.testing.assert_allclose(patches.thickness, variances[:, 0] + 1e-6, rtol=1e-3)


def test_a_patch_does_not_depend_on_those_described_with_it(points):
    hierarchy = MassHierarchy(points)
    together, alone = (
        hierarchy.patches(points[:300]).rows(141, 142),
        hierarchy.patches(points[141:142]),
    )
    np.testing.assert_array_equal(together.planes, alone.planes)
    np.testing.assert_array_equal(np.concatenate(together.samples), np.concatenate(alone.samples))


@pytest.mark.parametrize("options", [{}, {"width": 21, "depth": 0, "basis": 8}])
def test_the_core_predicts_what_its_twin_does(points, options):
    torch.manual_seed(0)
    twin = NormalEstimator(Shape(4, 0, 0), **options)
    torch.nn.init.normal_(twin.head.weight, std=0.2)
    patches, rows = MassHierarchy(points).patches(points[:203]), np.arange(1, 203, 2)
    found = PatchNetwork({k: t.numpy() for k, t in twin.state_dict().items()})(patches, rows)
    np.testing.assert_allclose(found[rows], twin(patches).detach().numpy()[rows], atol=1e-4)
    assert not found[::2].any()
