"""Training a classifier on shapes that hold a piece of another."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from mccli.preprocess.items import UNLABELLED
from mccli.preprocess.object_frame import object_item
from mccli.training.losses import cross_entropy, mixed_cross_entropy
from mccli.training.objects.samples import mixed


def slab(rng, sides, category):
    points = (rng.uniform(-0.5, 0.5, (1000, 3)) * sides).astype(np.float32)
    return replace(object_item(points), category=category)


def test_the_second_class_gets_the_share_of_the_points_that_came_from_it(rng):
    level, upright = slab(rng, (1, 1, 0), 3), slab(rng, (1, 0, 1), 5)
    item = mixed(level, upright, rng)
    foreign = item.points[item.points[:, 2] != 0]
    assert item.category == 3 and len(item.features) == len(item.points) <= 1000
    assert item.mixed_in == (5, pytest.approx(len(foreign) / len(item.points), abs=0.002))
    assert len(foreign) > 10 and np.ptp(foreign[:, 1]) == 0  # it is still flat


def test_the_loss_weighs_both_classes_and_passes_over_foreign_things(rng):
    item, logits = slab(rng, 1, 0), torch.tensor([[2.0, 0, -1], [9, -9, 0]])
    items = [replace(item, mixed_in=(2, 0.25)), replace(item, category=UNLABELLED)]
    first, second = (cross_entropy(logits[:1], torch.tensor([n]), 0.1) for n in (0, 2))
    assert mixed_cross_entropy(logits, items, 0.1) == pytest.approx(0.75 * first + 0.25 * second)
