from itertools import pairwise

import numpy as np
import pytest
import torch

from mccli import ext
from mccli.ext import _cpu, place

from helpers import distances, sphere


def on(device, points):
    return torch.tensor(points, dtype=torch.float32, device=device)


def lists(offsets, indices):
    return [sorted(indices[begin:end].tolist()) for begin, end in pairwise(offsets.tolist())]


def test_each_target_gets_the_sources_of_its_own_cloud(device):
    # The first cloud is large enough for cells on the CPU; the others are searched whole.
    sources = [sphere(2500), sphere(60, 1), sphere(0), sphere(9, 2)]
    targets = [np.concatenate([sphere(25, 3), [(1e9, 0, 0)]]), sphere(12, 4), sphere(3), sphere(0)]
    sources[0][0], radii = (0, -1e7, 0), [0.3, 0.9, 1, 1]
    starts = [np.cumsum([0, *map(len, clouds)]) for clouds in (sources, targets)]
    found = ext.radius_search(
        on(device, np.concatenate(sources)),
        on(device, np.concatenate(targets)),
        radii,
        source_starts=starts[0],
        target_starts=starts[1],
    )
    expected = [
        (first + np.flatnonzero(row < radius)).tolist()
        for own, asked, radius, first in zip(sources, targets, radii, starts[0], strict=False)
        for row in distances(asked, own)
    ]
    assert lists(*found) == expected


def test_a_cloud_searched_against_itself():
    points = sphere(2200).astype(np.float32)
    expected = [np.flatnonzero(row < 0.15).tolist() for row in distances(points, points)]
    assert lists(*ext.radius_search(points, points, 0.15)) == expected


def test_a_limit_keeps_the_same_subset_on_every_back_end(device, monkeypatch):
    sources, targets = np.concatenate([sphere(200), np.repeat(sphere(1), 30, 0)]), sphere(6)
    found = lists(
        *ext.radius_search(on(device, sources), on(device, targets), 1.0, limit=10, seed=2)
    )
    monkeypatch.setattr(place, "host_back_end", _cpu)
    assert found == lists(*ext.radius_search(sources, targets, 1.0, limit=10, seed=2))
    assert all(len(set(row)) == 10 for row in found)


def test_a_limit_favours_neither_the_near_nor_the_early():
    line = np.linspace(0, 1, 200)[:, None] * [1, 0, 0]
    picks = [ext.radius_search(line, line[:1], 1.1, limit=20, seed=seed)[1] for seed in range(200)]
    quarters = np.bincount(np.concatenate(picks) // 50)
    np.testing.assert_allclose(quarters, 1000, rtol=0.1)


@pytest.mark.parametrize("bandwidth", [0.25, 0.2, None])
def test_weights_follow_the_formula(device, bandwidth):
    sources, targets, radius = sphere(300), np.concatenate([sphere(10, 1), [(9, 9, 9)]]), 0.8
    search = on(device, sources), on(device, targets), radius
    field = ext.density(*search, *ext.radius_search(*search), bandwidth=bandwidth)
    for target, (begin, end) in zip(targets, pairwise(field.offsets.tolist()), strict=True):
        offsets = (target - sources[field.indices[begin:end].cpu().numpy()]) / radius
        weights = np.ones(end - begin) / max(end - begin, 1)
        if bandwidth:
            gaussians = np.exp(-(((offsets[:, None] - offsets) / bandwidth) ** 2) / 2)
            weights = bandwidth**3 / (gaussians / np.sqrt(2 * np.pi)).prod(axis=2).sum(axis=1)
        samples = field.samples[begin:end].cpu()
        np.testing.assert_allclose(samples[:, :3], offsets, atol=1e-6)
        np.testing.assert_allclose(samples[:, 3], weights, rtol=2e-5)


def test_transposing_lists_the_same_edges_by_source(device):
    search = on(device, sphere(90)), on(device, sphere(20, 1)), 0.5
    field = ext.density(*search, *ext.radius_search(*search))
    order = field.indices.argsort(stable=True)
    other = field.transposed
    assert torch.equal(other.offsets.diff(), field.indices.bincount(minlength=90))
    assert torch.equal(other.indices.long(), torch.repeat_interleave(field.offsets.diff())[order])
    assert torch.equal(other.samples, field.samples[order])
