"""The loss functions."""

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


def mixed_cross_entropy(logits: Tensor, items: Sequence[Item], smoothing: float) -> Tensor:
    """Of each cloud's category. One that mixes two shapes has a share of each."""
    targets = torch.zeros(logits.shape)
    for row, item in enumerate(items):
        if item.category != UNLABELLED:
            other, share = item.mixed_in or (item.category, 0)
            targets[row, item.category] += 1 - share
            targets[row, other] += share
    targets = targets.to(logits.device)
    known = targets.any(dim=1)
    return functional.cross_entropy(logits[known], targets[known], label_smoothing=smoothing)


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


def part_iou_loss(logits: Tensor, targets: Tensor, clouds: Tensor, count: int) -> Tensor:
    """1 less a soft IoU, over the labels present in each cloud, so that small parts count."""
    if (targets == UNLABELLED).any():
        logits, targets, clouds = (t[targets != UNLABELLED] for t in (logits, targets, clouds))
    chances, labels = logits.softmax(dim=1), logits.shape[1]
    slots = clouds * labels + targets
    right = chances.gather(1, targets.long()[:, None])[:, 0]
    shared = right.new_zeros(count * labels).index_add(0, slots, right)
    present = torch.bincount(slots, minlength=count * labels)
    claimed = chances.new_zeros(count, labels).index_add(0, clouds, chances).flatten()
    union = claimed + present - shared
    return ((1 - shared / union.clamp(min=1)) * (present > 0)).sum() / (present > 0).sum().clamp(
        min=1
    )


def angle_loss(predicted: Tensor, truth: Tensor, weights: Tensor, linear: float) -> Tensor:
    """The weighted mean of θ² + linear · θ, for the angle θ between normals of either sign."""
    sine = (torch.linalg.cross(predicted, truth).square().sum(dim=1) + 1e-7).sqrt()
    angles = torch.atan2(sine, (predicted * truth).sum(dim=1).abs())
    # The linear term keeps flat surfaces exact, where a square would no longer care.
    return (weights * (angles.square() + linear * angles)).mean()


def pose_loss(items: Sequence[Item], outputs: Outputs) -> Tensor:
    """For whether z is up, and for telling scenes from objects, if the network says."""
    if outputs.upright is None:
        return torch.zeros(())
    upright, scene = outputs.upright.new_tensor([(i.upright, i.scene) for i in items]).T
    binary = functional.binary_cross_entropy_with_logits
    loss = binary(outputs.upright, upright, weight=1 - scene)
    if outputs.scene is None:
        return loss
    is_one_shape = scene.new_tensor([item.mixed_in is None for item in items])
    return loss + binary(outputs.scene, scene, weight=is_one_shape)
