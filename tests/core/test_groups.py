"""PointNet++'s pooled MLP: the core against torch, and the folded norms against plain ones."""

import copy

import pytest
import torch
from torch import nn

from mccli import ext
from mccli.nn.groups import Groups, maxima, maxima_in_torch, pooled_mlp

POINTS = 40  # of each of two clouds


@pytest.fixture(params=ext.instruction_sets())
def instruction_set(request):
    ext.use_instruction_set(request.param)
    yield
    ext.use_instruction_set(ext.instruction_sets()[-1])


def random_groups(centres):
    """Half of them in each cloud, with from one to all of its points."""
    torch.manual_seed(0)
    sizes = torch.tensor([1, POINTS, *torch.randint(1, POINTS, (centres - 2,))])
    members = [
        torch.randperm(POINTS)[:size] + POINTS * (2 * centre // centres)
        for centre, size in enumerate(sizes)
    ]
    offsets = nn.functional.pad(sizes.cumsum(0), (1, 0))
    return Groups(offsets, torch.cat(members).int(), [0, centres // 2, centres])


def with_gradients(values, inputs):
    upstream = torch.randn(values.shape, generator=torch.Generator().manual_seed(1))
    return values, *torch.autograd.grad(values, inputs, upstream)


def core_and_torch(widths, centres=20):
    groups, (first, second, third) = random_groups(centres), widths
    shapes = (2 * POINTS, first), (centres, first), (first + 1, second), (second + 1, third)
    inputs = [(torch.randn(shape) / 3 + 0.1).requires_grad_() for shape in shapes]
    return [with_gradients(pool(groups, *inputs), inputs) for pool in (maxima, maxima_in_torch)]


@pytest.mark.parametrize("widths", [(2, 3, 5), (8, 8, 16), (16, 24, 32), (33, 49, 70)])
def test_the_core_gives_torchs_maxima_and_gradients(instruction_set, widths):
    ours, reference = core_and_torch(widths)
    assert all(tensor.any() for tensor in reference)
    torch.testing.assert_close(ours, reference, rtol=1e-4, atol=1e-4)


def test_the_thread_count_changes_nothing():
    results = []
    for threads in (1, 3):
        ext.set_threads(threads)
        results.append(core_and_torch((8, 8, 16), centres=600)[0])
    torch.testing.assert_close(*results, rtol=0, atol=0)


def folded_and_plain(centres, is_training):
    groups = random_groups(centres)
    mlp = nn.Sequential(nn.BatchNorm1d(6), nn.ReLU())
    for inputs, outputs in ((6, 7), (7, 9)):
        mlp.extend([nn.Linear(inputs, outputs, bias=False), nn.BatchNorm1d(outputs), nn.ReLU()])
    for name, tensor in mlp.state_dict().items():
        if tensor.ndim == 1:
            tensor.uniform_(0.5 if name.endswith("var") else -0.5, 1.5)
    twin = copy.deepcopy(mlp.train(is_training))
    inputs = [torch.randn(rows, 6, requires_grad=True) for rows in (2 * POINTS, centres)]
    folded = pooled_mlp(mlp, groups, *inputs)
    pairs = twin(groups.differences(*inputs)).split(groups.offsets.diff().tolist())
    plain = torch.stack([group.amax(dim=0) for group in pairs])
    return [
        (with_gradients(values, [*inputs, *own.parameters()]), own[-2].running_mean)
        for values, own in ((folded, mlp), (plain, twin))
    ]


@pytest.mark.parametrize("is_training", [False, True])
def test_folded_norms_give_what_plain_ones_do(is_training):
    torch.testing.assert_close(*folded_and_plain(20, is_training), rtol=1e-3, atol=1e-4)


def test_statistics_from_some_of_the_pairs_are_close_to_those_from_all():
    folded, plain = (results[0][0] for results in folded_and_plain(2000, is_training=True))
    assert 0 < (folded - plain).abs().mean() < 0.03 * plain.mean()
