"""The loss on a scene's labels, some of which may be merged."""

import torch
from torch import Tensor


def partial_label_cross_entropy(logits: Tensor, possible: Tensor, weights: Tensor) -> Tensor:
    """The weighted mean of −log of the summed probability of each point's possible labels."""
    losses = logits.logsumexp(dim=1) - logits.masked_fill(~possible, -1e4).logsumexp(dim=1)
    return (weights * losses).sum() / weights.sum().clamp(min=1e-9)


def soft_iou_loss(logits: Tensor, possible: Tensor) -> Tensor:
    """1 less a soft IoU over the labels present. A point that may or may not be one is left out."""
    chances = logits.softmax(dim=1)
    certain = possible & (possible.sum(dim=1, keepdim=True) == 1)
    present = certain.sum(dim=0)
    union = present + (chances * ~possible).sum(dim=0)
    missed = 1 - (chances * certain).sum(dim=0) / union.clamp(min=1)
    return torch.where(present > 0, missed, 0).sum() / (present > 0).sum().clamp(min=1)
