"""The two kinds of MLP that can serve as a convolution's kernel."""

import math

import torch
from torch import Tensor, nn

from mccli.ext import Neighbourhood
from mccli.nn.functional import KERNELS_PER_MLP, grouped_conv, shared_conv


class SharedKernel(nn.Module):
    """One MLP for the layer: g(d) = mix · ReLU(a·d + c|d|² + b).

    The |d|² input lets a hidden unit be a local bump, and they all start as such but one, which
    is constant.
    """

    def __init__(self, in_channels: int, out_channels: int | None, width: int) -> None:
        super().__init__()
        if width not in range(8, 65, 8):
            raise ValueError(f"a shared MLP's width is a multiple of 8 up to 64, not {width}")
        self.hidden = nn.Parameter(_bumps(width))
        shape = (width, in_channels) if out_channels is None else (width, in_channels, out_channels)
        fan_in = width * (1 if out_channels is None else in_channels)
        self.mix = nn.Parameter(torch.randn(shape) / math.sqrt(fan_in))

    def forward(self, field: Neighbourhood, features: Tensor) -> Tensor:
        return shared_conv(field, self.hidden, self.mix, features)


def _bumps(width: int) -> Tensor:
    """[5, width]: a constant, a bump at the centre, and bumps spread over a sphere around it."""
    index = torch.arange(width - 2) + 0.5
    height, turn = 1 - 2 * index / (width - 2), index * math.pi * (3 - math.sqrt(5))
    ring = (1 - height**2).sqrt()
    shell = 0.65 * torch.stack([ring * turn.cos(), ring * turn.sin(), height])
    centres = torch.cat([torch.zeros(3, 2), shell], dim=1)
    sharpness = torch.full((1, width), 2.0 * (width / 16) ** (2 / 3))
    sharpness[0, 0] = 0
    peak = torch.ones(1, width)
    peak[0, 0] = 0.25
    bias = peak - sharpness * centres.square().sum(dim=0)
    return torch.cat([2 * sharpness * centres, -sharpness, bias])


class GroupedKernel(nn.Module):
    """The paper's kernel: an MLP 3 → width → width → 8 for every 8 kernels."""

    def __init__(self, in_channels: int, out_channels: int | None, width: int) -> None:
        super().__init__()
        if width not in (4, 8, 16):
            raise ValueError(f"the paper's MLP is 4, 8 or 16 neurons wide, not {width}")
        self.out_channels, self.width = out_channels, width
        mlps = math.ceil(in_channels * (out_channels or 1) / KERNELS_PER_MLP)
        last_gain = 1 / in_channels if out_channels else 1
        layers = []
        for inputs, outputs, gain in ((3, width, 4), (width, width, 2), (width, 8, last_gain)):
            layers.append(torch.randn(inputs * outputs, mlps) * math.sqrt(gain / inputs))
            layers.append(torch.randn(outputs, mlps) * 0.1 * math.sqrt(gain))
        self.mlps = nn.Parameter(torch.cat(layers))  # [weights and biases, MLPs]

    def forward(self, field: Neighbourhood, features: Tensor) -> Tensor:
        if self.out_channels is None:
            return grouped_conv(field, self.mlps, features)
        pairs = grouped_conv(field, self.mlps, features.repeat(1, self.out_channels))
        return pairs.unflatten(1, (self.out_channels, -1)).sum(dim=2)
