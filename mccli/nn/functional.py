"""The fused convolutions under autograd. Gradients reach features and weights, not positions."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import pad

from mccli.ext import Neighbourhood, convolution

KERNELS_PER_MLP = 8
_SHARED = convolution.shared_forward, convolution.shared_backward
_GROUPED = convolution.grouped_forward, convolution.grouped_backward


def _pad_to_four(tensor: Tensor, dim: int = -1) -> Tensor:
    missing = -tensor.shape[dim] % 4
    return pad(tensor, (0, 0) * (-1 - dim) + (0, missing)) if missing else tensor


class _SingleFeature(torch.autograd.Function):
    """A forward and a backward function of the core, which return one gradient for each input."""

    @staticmethod
    def forward(ctx: Any, passes: tuple[Any, Any], field: Neighbourhood, *inputs: Tensor) -> Any:
        ctx.field, ctx.backward_pass = field, passes[1]
        ctx.save_for_backward(*inputs)
        return passes[0](field, *inputs)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_out: Tensor) -> Any:
        return None, None, *ctx.backward_pass(ctx.field, *ctx.saved_tensors, grad_out)


def _blocks(
    field: Neighbourhood, moments: int, like: Tensor
) -> Iterator[tuple[slice, Neighbourhood]]:
    """Rows few enough that their moments stay in cache for the matrix product."""
    size = max(256, (1 << 26 if like.is_cuda else 1 << 19) // moments)
    for start in range(0, field.targets, size):
        yield slice(start, start + size), field.rows(start, start + size)


class _SharedMulti(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, field: Neighbourhood, hidden: Tensor, mix: Tensor, features: Tensor
    ) -> Any:
        features = features.contiguous()
        ctx.field = field
        ctx.save_for_backward(hidden, mix, features)
        matrix = mix.flatten(0, 1)
        out = features.new_empty(field.targets, mix.shape[2])
        for rows, block in _blocks(field, len(matrix), features):
            torch.mm(convolution.moments_forward(block, hidden, features), matrix, out=out[rows])
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_out: Tensor) -> Any:
        hidden, mix, features = ctx.saved_tensors
        # Seen from the sources, the gradient is a convolution of grad_out, and its moments give
        # grad_features and grad_mix together. With no grad_features, the targets' side is cheaper.
        from_sources = ctx.needs_input_grad[3]
        field, gathered, own = ctx.field, features, grad_out.contiguous()
        if from_sources:
            field, gathered, own, mix = field.transposed, own, gathered, mix.transpose(1, 2)
        matrix = mix.flatten(0, 1)
        by_channel = mix.transpose(0, 1).flatten(0, 1)
        grad_hidden, grad_matrix = torch.zeros_like(hidden), torch.zeros_like(matrix)
        grad_features = torch.empty_like(features) if from_sources else None
        for rows, block in _blocks(field, len(matrix), features):
            moments = convolution.moments_forward(block, hidden, gathered)
            grad_matrix.addmm_(moments.T, own[rows])
            if grad_features is not None:
                torch.mm(moments, matrix, out=grad_features[rows])
            grad_moments = torch.mm(own[rows], by_channel.T, out=moments)
            grad_hidden += convolution.moments_backward(block, hidden, gathered, grad_moments)
        grad_mix = grad_matrix.view(mix.shape)
        return (
            None,
            grad_hidden,
            grad_mix.transpose(1, 2) if from_sources else grad_mix,
            grad_features,
        )


def _single_feature(passes: tuple[Any, Any], field: Neighbourhood, *inputs: Tensor) -> Tensor:
    # On a small cloud, going through autograd costs as much as the convolution.
    forward = partial(_SingleFeature.apply, passes) if torch.is_grad_enabled() else passes[0]
    result: Tensor = forward(field, *inputs)
    return result


def _first_channels(tensor: Tensor, channels: int) -> Tensor:
    return tensor if tensor.shape[1] == channels else tensor[:, :channels]


def shared_conv(field: Neighbourhood, hidden: Tensor, mix: Tensor, features: Tensor) -> Tensor:
    """One MLP for the layer. `mix` is [width, channels], or [width, in, out] for multi-feature."""
    if mix.ndim == 2:
        out = _single_feature(_SHARED, field, hidden, _pad_to_four(mix), _pad_to_four(features))
    else:
        padded = _pad_to_four(_pad_to_four(mix), -2)
        out = _SharedMulti.apply(field, hidden, padded, _pad_to_four(features))  # type: ignore[no-untyped-call]
    return _first_channels(out, mix.shape[-1])


def grouped_conv(field: Neighbourhood, parameters: Tensor, features: Tensor) -> Tensor:
    """The paper's single-feature layer. With M MLPs, channel c uses output c // M of MLP c % M."""
    mlps, channels = parameters.shape[1], features.shape[1]
    if channels == KERNELS_PER_MLP * mlps and mlps % 4 == 0:
        return _single_feature(_GROUPED, field, parameters, features)
    lanes = pad(features, (0, KERNELS_PER_MLP * mlps - channels)).unflatten(1, (-1, mlps))
    out = _single_feature(_GROUPED, field, _pad_to_four(parameters), _pad_to_four(lanes).flatten(1))
    return out.unflatten(1, (KERNELS_PER_MLP, -1))[..., :mlps].flatten(1)[:, :channels]
