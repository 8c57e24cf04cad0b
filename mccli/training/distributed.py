"""The processes that train together under `torchrun`. Without it, there is one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import distributed, nn


@dataclass(frozen=True)
class ProcessGroup:
    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def agree(self, network: nn.Module, loss: float, stop: bool) -> tuple[float, bool]:
        """Average the gradients, statistics and loss. If one process must stop, all do."""
        if self.size == 1:
            return loss, stop
        shared = [buffer for buffer in network.buffers() if buffer.is_floating_point()]
        for parameter in network.parameters():
            if parameter.grad is None:
                parameter.grad = torch.zeros_like(parameter)
            shared.append(parameter.grad)
        flat = torch.cat(
            [*(tensor.flatten() for tensor in shared), shared[0].new_tensor([loss, stop])]
        )
        distributed.all_reduce(flat)
        *pieces, (loss_mean, stop_share) = (flat / self.size).split(
            [*(t.numel() for t in shared), 2]
        )
        for tensor, piece in zip(shared, pieces, strict=True):
            tensor.copy_(piece.view_as(tensor))
        return float(loss_mean), bool(stop_share > 0)


@contextmanager
def join_processes(device: torch.device) -> Iterator[ProcessGroup]:
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield ProcessGroup()
        return
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield ProcessGroup(distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
