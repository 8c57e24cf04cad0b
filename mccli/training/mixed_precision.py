"""Matrix products in bfloat16 while training, on the CPUs that have instructions for it.

Weights, their updates and everything between the dense layers stay in float32.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

FEWEST_ROWS, FEWEST_CHANNELS = 256, 16  # a smaller product gains less than its conversions cost


def has_bfloat16(device: torch.device) -> bool:
    # An older torch cannot say what the CPU has, and so trains in float32.
    can_tell = device.type == "cpu" and hasattr(torch.cpu, "get_capabilities")
    return can_tell and bool(torch.cpu.get_capabilities().get("avx512_bf16"))


def _padded(rows: Tensor) -> Tensor:
    """To one of 8 lengths an octave, since torch compiles a product for each new shape."""
    step = 1 << max(len(rows).bit_length() - 4, 0)
    padded = rows.new_empty(len(rows) + -len(rows) % step, rows.shape[1], dtype=torch.bfloat16)
    padded[: len(rows)], padded[len(rows) :] = rows, 0
    return padded


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, rows: Tensor, weight: Tensor) -> Tensor:
        padded, weight = _padded(rows), weight.bfloat16()
        ctx.save_for_backward(padded, weight)
        return (padded @ weight.T)[: len(rows)].float()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_out: Tensor) -> Any:
        (rows, weight), grad = ctx.saved_tensors, _padded(grad_out)
        return (grad @ weight)[: len(grad_out)].float(), (grad.T @ rows).float()


class _BFloat16Linear(nn.Linear):
    def forward(self, input: Tensor) -> Tensor:
        if input.ndim != 2 or len(input) < FEWEST_ROWS:
            return super().forward(input)
        product: Tensor = _Product.apply(input, self.weight)  # type: ignore[no-untyped-call]
        return product if self.bias is None else product.add_(self.bias)


def use_bfloat16(network: nn.Module) -> None:
    for module in network.modules():
        if type(module) is nn.Linear and min(module.weight.shape) >= FEWEST_CHANNELS:
            module.__class__ = _BFloat16Linear
