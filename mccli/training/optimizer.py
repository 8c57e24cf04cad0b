"""The optimiser, its schedule and the running average of the weights."""

import copy

import torch
from torch import Tensor, nn

from mccli.nn.networks import Network
from mccli.training.recipe import Recipe

WARM_UP = 100  # steps
ANNEALED_SHARE = 0.6


def _orthogonalised(matrices: Tensor, dtype: torch.dtype) -> Tensor:
    """Push the singular values of each matrix towards 1, by Newton-Schulz iteration."""
    x = (matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-7)).to(dtype)
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(
            x, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445
        )
    return x.to(matrices.dtype)


class Muon(torch.optim.Optimizer):
    """Momentum with orthogonalised updates (Jordan et al. 2024), scaled to suit Adam's rates.

    torch's own always iterates in bfloat16, which most CPUs have to emulate.
    """

    def __init__(
        self,
        matrices: list[Tensor],
        lr: float,
        weight_decay: float,
        dtype: torch.dtype = torch.float32,
    ) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})
        self._dtype = dtype

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        by_shape: dict[torch.Size, list[tuple[Tensor, Tensor]]] = {}
        for weight in group["params"]:
            if weight.grad is None:
                continue
            state = self.state[weight]
            if not state:
                state["momentum"] = torch.zeros_like(weight)
            update = weight.grad.lerp(state["momentum"].lerp_(weight.grad, 0.1), 0.9)
            if weight.shape[0] > weight.shape[1]:
                weight, update = weight.T, update.T
            by_shape.setdefault(weight.shape, []).append((weight, update))
        for shape, pairs in by_shape.items():
            updates = _orthogonalised(torch.stack([update for _, update in pairs]), self._dtype)
            for (weight, _), update in zip(pairs, updates, strict=True):
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(update, alpha=group["lr"] * 0.2 * shape[1] ** 0.5)


def make_optimizers(
    network: Network, recipe: Recipe, dtype: torch.dtype = torch.float32
) -> list[torch.optim.Optimizer]:
    """`dtype` is that of Muon's matrix products."""
    rate, decay = recipe.learning_rate, recipe.weight_decay
    if recipe.optimizer == "adam":
        return [torch.optim.Adam(network.parameters(), rate, weight_decay=decay, fused=True)]
    matrices = [
        module.weight
        for name, module in network.named_modules()
        if isinstance(module, nn.Linear)
        and 16 <= min(module.weight.shape) < 256
        and not f"{name}.".startswith(network.label_layers)
    ]
    taken = set(matrices)
    rest = [parameter for parameter in network.parameters() if parameter not in taken]
    adam = torch.optim.AdamW(rest, rate, (0.9, 0.98), weight_decay=0, fused=True)
    return [adam, Muon(matrices, rate, decay, dtype)] if matrices else [adam]


def learning_rate(recipe: Recipe, step: int, steps_per_epoch: int) -> float:
    """Flat, then falling to zero. Until it starts to fall, a resumed run may change its length."""
    if recipe.decay_every:
        decays = step // (steps_per_epoch * recipe.decay_every)
        return recipe.learning_rate * recipe.decay_factor**decays
    total = recipe.epochs * steps_per_epoch
    rising = (step + 1) / min(WARM_UP, total / 10 + 1)
    return recipe.learning_rate * min(rising, 1, (1 - step / total) / ANNEALED_SHARE)


class RunningAverage:
    """Averaged weights are nearly as good as annealed ones, wherever the run is stopped."""

    def __init__(self, network: Network) -> None:
        self.network = copy.deepcopy(network).eval()
        self._kept, self._latest = (
            [tensor for tensor in module.state_dict().values() if tensor.is_floating_point()]
            for module in (self.network, network)
        )

    def update(self, step: int) -> None:
        torch._foreach_lerp_(self._kept, self._latest, max(0.004, 8 / (step + 8)))
