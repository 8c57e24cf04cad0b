"""What training minimises."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mccli.nn.networks import Inputs, Outputs
from mccli.tasks.items import UNLABELLED, Item, joined
from mccli.tasks.model import Model
from mccli.training.recipe import Recipe

CATEGORY_WEIGHT = 0.2  # beside the labels of points


def _cross_entropy(
    logits: Tensor, targets: Tensor, weights: Tensor | None, smoothing: float
) -> Tensor:
    if (targets == UNLABELLED).all():
        return logits.nan_to_num(neginf=0).sum() * 0
    return functional.cross_entropy(
        logits, targets.long(), weights, ignore_index=UNLABELLED, label_smoothing=smoothing
    )


def _missed_overlap(logits: Tensor, targets: Tensor, clouds: Tensor, count: int) -> Tensor:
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


def _point_loss(
    model: Model, items: Sequence[Item], inputs: Inputs, predicted: Tensor, weights: Tensor | None
) -> Tensor:
    device, task = predicted.device, model.description.task
    targets = joined([item.targets for item in items if item.targets is not None], device)
    if task == "normals":
        return 1 - functional.cosine_similarity(predicted, targets).mean()
    sizes = [len(item.queries) for item in items]
    clouds = torch.from_numpy(np.repeat(np.arange(len(items)), sizes)).to(device)
    if task == "parts":
        # Only a category's own parts compete, so only their columns are worked on.
        own, is_part = (table[inputs.categories[clouds]] for table in model.part_table)
        predicted = predicted.gather(1, own).masked_fill(~is_part, -50)
        places = (own == targets[:, None]).byte().argmax(dim=1)
        targets, weights = torch.where(targets == UNLABELLED, UNLABELLED, places), None
    loss = _cross_entropy(predicted, targets, weights, 0)
    if not model.network.finds_pose:  # the paper's networks keep the paper's loss
        return loss
    groups = clouds if task == "parts" else torch.zeros_like(clouds)
    return loss + _missed_overlap(predicted, targets, groups, len(items))


def total_loss(
    model: Model,
    recipe: Recipe,
    items: Sequence[Item],
    inputs: Inputs,
    outputs: Outputs,
    label_weights: Tensor | None,
) -> Tensor:
    about, terms = model.description, []
    if outputs.points is not None:
        terms.append(_point_loss(model, items, inputs, outputs.points, label_weights))
    if outputs.clouds is not None and about.categories:
        loss = _cross_entropy(outputs.clouds, inputs.categories, None, recipe.label_smoothing)
        terms.append(loss * (1 if about.task == "classify" else CATEGORY_WEIGHT))
    if outputs.upright is not None and outputs.scene is not None:
        upright, scene = outputs.upright.new_tensor([(i.upright, i.scene) for i in items]).T
        binary = functional.binary_cross_entropy_with_logits
        pose = binary(outputs.upright, upright, weight=1 - scene) + binary(outputs.scene, scene)
        terms.append(recipe.pose_weight * pose)
    return torch.stack(terms).sum()
