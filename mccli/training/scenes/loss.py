"""The loss on a scene's labels, some of which may be merged."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from mccli.training.dataset import Merged


def possible_labels(count: int, merged: Merged) -> NDArray[np.bool_]:
    """[codes, labels]: what each label or merged code may stand for."""
    table = np.eye(max([count, *(code + 1 for code in merged)]), count, dtype=np.bool_)
    for code, labels in merged.items():
        table[code, list(labels)] = True
    return table


def surprise(logits: Tensor, possible: Tensor, weights: Tensor) -> Tensor:
    """The weighted mean of −log of the summed probability of each point's possible labels."""
    losses = logits.logsumexp(dim=1) - logits.masked_fill(~possible, -1e4).logsumexp(dim=1)
    return (weights * losses).sum() / weights.sum().clamp(min=1e-9)


def missed_overlap(logits: Tensor, possible: Tensor) -> Tensor:
    """1 less a soft IoU over the labels present. A point that may or may not be one is left out."""
    chances = logits.softmax(dim=1)
    certain = possible & (possible.sum(dim=1, keepdim=True) == 1)
    present = certain.sum(dim=0)
    union = present + (chances * ~possible).sum(dim=0)
    missed = 1 - (chances * certain).sum(dim=0) / union.clamp(min=1)
    return torch.where(present > 0, missed, 0).sum() / (present > 0).sum().clamp(min=1)
