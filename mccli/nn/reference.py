"""The convolution in plain PyTorch: the slow twin that tests and benchmarks compare with."""

import torch
from torch import Tensor

from mccli.ext import Neighbourhood
from mccli.nn.kernels import GroupedKernel, SharedKernel


def _shared(kernel: SharedKernel, offsets: Tensor) -> Tensor:
    """[edges, in], or [edges, in, out]"""
    inputs = torch.cat([offsets, offsets.square().sum(dim=1, keepdim=True)], dim=1)
    basis = torch.relu(inputs @ kernel.hidden[:4] + kernel.hidden[4])
    return torch.tensordot(basis, kernel.mix, dims=1)


def _grouped(kernel: GroupedKernel, offsets: Tensor, channels: int) -> Tensor:
    values, rest = offsets.expand(kernel.mlps.shape[1], -1, -1), kernel.mlps.T
    for depth, outputs in enumerate((kernel.width, kernel.width, 8)):
        size = (values.shape[2] + 1) * outputs
        layer, rest = rest[:, :size].unflatten(1, (-1, outputs)), rest[:, size:]
        values = torch.baddbmm(layer[:, -1:], values, layer[:, :-1])
        values = torch.relu(values) if depth < 2 else values
    kernels = values.permute(1, 2, 0).flatten(1)[:, : channels * (kernel.out_channels or 1)]
    return kernels if kernel.out_channels is None else kernels.unflatten(1, (-1, channels)).mT


def convolve(
    kernel: SharedKernel | GroupedKernel, field: Neighbourhood, features: Tensor
) -> Tensor:
    """out[i] = Σ_j w_ij · f[j] · g(d_ij), with every edge's g in memory."""
    offsets, weights = field.samples.to(features.dtype).split([3, 1], dim=1)
    g = (
        _shared(kernel, offsets)
        if isinstance(kernel, SharedKernel)
        else _grouped(kernel, offsets, features.shape[1])
    )
    weighted = weights * features.index_select(0, field.indices)
    terms = weighted * g if g.ndim == 2 else torch.einsum("ei,eio->eo", weighted, g)
    targets = torch.repeat_interleave(field.offsets.diff())
    return terms.new_zeros(field.targets, terms.shape[1]).index_add(0, targets, terms)
