"""The terms of the loss that objects and scenes share."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from mccli.nn.networks import Outputs
from mccli.preprocess.items import UNLABELLED, Item


def cross_entropy(logits: Tensor, targets: Tensor, smoothing: float = 0) -> Tensor:
    if (targets == UNLABELLED).all():
        return logits.nan_to_num(neginf=0).sum() * 0
    return functional.cross_entropy(
        logits, targets.long(), ignore_index=UNLABELLED, label_smoothing=smoothing
    )


def pose_loss(items: Sequence[Item], outputs: Outputs) -> Tensor:
    """For whether z is up, and for telling scenes from objects, if the network says."""
    if outputs.upright is None:
        return torch.zeros(())
    upright, scene = outputs.upright.new_tensor([(i.upright, i.scene) for i in items]).T
    binary = functional.binary_cross_entropy_with_logits
    loss = binary(outputs.upright, upright, weight=1 - scene)
    return loss if outputs.scene is None else loss + binary(outputs.scene, scene)
