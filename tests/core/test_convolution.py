import copy

import numpy as np
import pytest
import torch

from mccli import ext
from mccli.nn import MCConv, MultiSamplingConv, PointHierarchy, Sampling, reference

from helpers import sphere

# Channel counts that reach every vector width, tile shape and padding.
LAYERS = {
    "single 3": (3, None, None, 8),
    "single 28": (28, None, None, 16),
    "single 80": (80, None, None, 24),
    "single widest": (36, None, None, 64),
    "multi 1 to 6": (1, 6, None, 16),
    "multi 40 to 20": (40, 20, None, 8),
    "multi 4 to 48": (4, 48, None, 40),
    "paper 5": (5, None, 8, 8),
    "paper 224": (224, None, 8, 4),
    "paper 32": (32, None, 8, 16),
    "paper 3 to 7": (3, 7, 8, 8),
}


def assert_matches_twin(conv, source, target, *, feature_gradient=True):
    features = torch.randn(len(source), conv.in_channels, device=source.points.device)
    upstream = torch.randn(len(target), conv.out_channels, device=features.device)
    twin = copy.deepcopy(conv.kernel).double()
    field = source.receptive_fields(target, conv.radius, conv.bandwidth, None)
    results = []
    for module, values in ((conv, features), (twin, features.double())):
        values.requires_grad_(feature_gradient)
        out = (
            conv(values, source, target)
            if module is conv
            else reference.convolve(twin, field, values)
        )
        leaves = [*module.parameters(), *[values] * feature_gradient]
        results.append([out, *torch.autograd.grad(out, leaves, upstream.to(out.dtype))])
    for ours, expected in zip(*results, strict=True):
        assert expected.abs().max() > 0
        torch.testing.assert_close(
            ours.double(), expected, rtol=0, atol=2e-5 * expected.abs().max().item()
        )


def make_conv(name, device, **options):
    torch.manual_seed(0)
    channels, out, kernels_per_mlp, width = LAYERS[name]
    return MCConv(channels, out, kernels_per_mlp=kernels_per_mlp, mlp_width=width, **options).to(
        device
    )


@pytest.fixture
def levels(device):
    points = torch.from_numpy(np.concatenate([sphere(30), 0.6 * sphere(14, 1)])).to(device)
    return PointHierarchy([0.7])(points, [30, 14])


@pytest.mark.parametrize("name", LAYERS)
def test_values_and_gradients_within_a_sampling(name, device, levels):
    assert_matches_twin(make_conv(name, device, radius=0.8), levels[0], levels[0])


@pytest.mark.parametrize("name", ["single 28", "multi 1 to 6", "paper 5"])
@pytest.mark.parametrize(("source", "target", "estimator"), [(0, 1, "mc"), (1, 0, "avg")])
def test_values_and_gradients_down_and_up(name, source, target, estimator, device, levels):
    conv = make_conv(name, device, radius=0.9, estimator=estimator)
    assert_matches_twin(conv, levels[source], levels[target], feature_gradient=source == 1)


@pytest.mark.parametrize("name", ["single 28", "multi 1 to 6", "multi 40 to 20", "paper 5"])
@pytest.mark.parametrize("is_upward", [False, True])
def test_very_long_and_empty_lists(name, is_upward, device):
    many = Sampling(torch.from_numpy(sphere(70)).to(device))
    few = Sampling(torch.tensor([(0.1, 0, 0), (50, 0, 0), (0, 1.5, 0)], device=device))
    conv = make_conv(name, device, radius=1.3)
    assert_matches_twin(conv, *((few, many) if is_upward else (many, few)))
    assert not conv(torch.ones(70, conv.in_channels, device=device), many, few)[1].any()


def test_no_neighbours_at_all_give_zeros(device):
    source, target = (Sampling(torch.full((2, 3), x, device=device)) for x in (0.0, 9.0))
    for name in ("single 3", "multi 1 to 6", "paper 5"):
        conv = make_conv(name, device, radius=1)
        out = conv(torch.ones(2, conv.in_channels, device=device), source, target)
        gradients = torch.autograd.grad(out.sum(), list(conv.parameters()))
        assert not out.any() and not any(gradient.any() for gradient in gradients)


def test_several_samplings_at_once(device, levels):
    convs = [make_conv("single 3", device, radius=0.8), make_conv("paper 5", device, radius=1.5)]
    features = [
        torch.randn(len(s), c.in_channels, device=device)
        for s, c in zip(levels, convs, strict=True)
    ]
    expected = [
        reference.convolve(
            conv.kernel, level.receptive_fields(levels[0], conv.radius, 0.25, None), f
        )
        for conv, level, f in zip(convs, levels, features, strict=True)
    ]
    torch.testing.assert_close(
        MultiSamplingConv(*convs)(features, levels, levels[0]), torch.cat(expected, 1)
    )


@pytest.mark.parametrize("name", ["single 80", "multi 40 to 20", "paper 32"])
def test_many_blocks_of_rows_sum_alike_at_any_thread_count(name):
    cloud, conv = Sampling(torch.from_numpy(sphere(3500))), make_conv(name, "cpu", radius=0.15)
    assert_matches_twin(conv, cloud, cloud)
    features, gradients = torch.randn(3500, conv.in_channels), []
    for threads in (1, 3):
        ext.set_threads(threads)
        gradients.append(
            torch.autograd.grad(conv(features, cloud).sum(), [*conv.parameters()][:1])[0]
        )
    torch.testing.assert_close(*gradients, rtol=1e-5, atol=1e-5 * gradients[0].abs().max().item())


def test_features_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match=r"\(5, 4\)"):
        MCConv(4, radius=1)(torch.ones(6, 4), Sampling(torch.zeros(5, 3)))
