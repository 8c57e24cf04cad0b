"""The maximum of an MLP over each group of points, as PointNet++ pools them."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from mccli.cloud import Column
from mccli.ext.groups import GroupMaxima

STATISTICS_PAIRS = 4096  # a mean of so many is off by under 2% of a standard deviation


@dataclass(frozen=True)
class Groups:
    """Centre i has the points members[offsets[i]:offsets[i + 1]]."""

    offsets: Tensor
    members: Tensor
    starts: Column  # of each cloud's centres

    def differences(self, own: Tensor, middles: Tensor, step: int = 1) -> Tensor:
        """Of every `step`th pair, the member's row less the centre's."""
        pairs = torch.arange(0, len(self.members), step, device=own.device)
        centres = torch.searchsorted(self.offsets, pairs, right=True) - 1
        return own.index_select(0, self.members[pairs].long()) - middles.index_select(0, centres)


class _InCore(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, groups: Groups, *inputs: Tensor) -> Tensor:
        arrays = (tensor.detach().numpy() for tensor in (groups.offsets, groups.members, *inputs))
        context.maxima, context.starts = GroupMaxima(*arrays), groups.starts
        return torch.from_numpy(context.maxima.values)

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        gradients = context.maxima.gradients(upstream.numpy(), context.starts)
        return None, *map(torch.from_numpy, gradients)


def maxima_in_torch(groups: Groups, own: Tensor, middles: Tensor, *layers: Tensor) -> Tensor:
    """What `GroupMaxima` computes, on any device. It stores every pair's features."""
    pairs = groups.differences(own, middles).relu_()
    for layer in layers:
        pairs = torch.addmm(layer[-1], pairs, layer[:-1]).relu_()
    # Not `segment_reduce`, which gives a negative gradient whole to each of several equal maxima.
    centres = torch.repeat_interleave(groups.offsets.diff(), output_size=len(pairs))
    zeros = pairs.new_zeros(len(middles), pairs.shape[1])
    return zeros.scatter_reduce(0, centres[:, None].expand_as(pairs), pairs, "amax")


def maxima(groups: Groups, own: Tensor, middles: Tensor, second: Tensor, third: Tensor) -> Tensor:
    pool: Any = _InCore.apply if own.is_cpu else maxima_in_torch
    pooled: Tensor = pool(groups, own, middles, second, third)
    return pooled


def _as_affine(norm: nn.BatchNorm1d, sample: Tensor | None) -> tuple[Tensor, Tensor]:
    """The factor and the shift of a batch norm. A sample gives its statistics and updates them."""
    mean, variance = norm.running_mean, norm.running_var
    assert mean is not None and variance is not None and norm.momentum is not None
    if sample is not None:
        new_mean = sample.mean(dim=0)
        new_variance = (sample - new_mean).square().mean(dim=0)
        mean.lerp_(new_mean.detach(), norm.momentum)
        variance.lerp_(new_variance.detach(), norm.momentum)
        mean, variance = new_mean, new_variance
    factor = norm.weight * (variance + norm.eps).rsqrt()
    return factor, norm.bias - mean * factor


def pooled_mlp(mlp: nn.Sequential, groups: Groups, own: Tensor, middles: Tensor) -> Tensor:
    """Each group's maximum of mlp(own[member] − middles[centre]).

    The MLP is norm, ReLU, and twice linear, norm, ReLU. In training the norms take their statistics
    from a few thousand of the pairs, so they fold into the layers, and one pass does the rest.
    """
    first, *norms = (layer for layer in mlp if isinstance(layer, nn.BatchNorm1d))
    linears = (layer for layer in mlp if isinstance(layer, nn.Linear))
    sample = None
    if mlp.training and len(groups.members) > 1:
        # An odd step does not fall on the same place in each of many full groups.
        step = max(1, len(groups.members) // STATISTICS_PAIRS - 1) | 1
        sample = groups.differences(own, middles, step)
    factor, shift = _as_affine(first, sample)
    own, middles, layers = torch.addcmul(shift, own, factor), middles * factor, []
    for linear, norm in zip(linears, norms, strict=True):
        if sample is not None:
            sample = linear(torch.addcmul(shift, sample, factor).relu_())
        factor, shift = _as_affine(norm, sample)
        layers.append(torch.cat([linear.weight.T * factor, shift[None]]))
    return maxima(groups, own, middles, *layers)
