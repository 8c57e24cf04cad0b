"""How well a locator finds an object's points, and its up direction."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mccli.datasets.dataset import Example
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.corruptions import corrupted
from mccli.evaluation.metrics import Scores, by_name, percent
from mccli.evaluation.temperature import Evidence
from mccli.geometry import sphere_directions, to_local, to_z_up
from mccli.inference.objects.locate import closer_look, locate
from mccli.model.file import Model
from mccli.transforms import augment

NEAR_UP = np.cos(np.radians(15))
DIRECTIONS = 2000


def score(
    model: Model, examples: Iterable[Example], conditions: Conditions, evidence: Evidence
) -> Scores:
    about, groups, rows = model.description, [], []
    directions = sphere_directions(DIRECTIONS)
    for example in examples:
        example = augment.from_mesh(example, about.points, conditions.generator(example.name))
        example = replace(example, labels=np.zeros(len(example.points), np.int32))
        # The locator works in the cloud's own axes, so the pose makes no difference to it.
        scan = corrupted(example, replace(conditions, pose="stored"), about)
        assert scan.labels is not None
        local, truth = to_local(scan.points), scan.labels == 0
        found = locate(model, local, conditions.seed)
        has_support = found.support_logit > 0
        found = closer_look(model, local, found, conditions.seed) if has_support else found
        own = found.own(has_support)
        said = np.full(len(local), own[0]) if (own == own[0]).all() else ~found.aside(own, local)
        up = directions[found.up_logits(directions).argmax()]
        is_up = up @ to_z_up(conditions.up or about.up)[2] > NEAR_UP
        groups.append(example.group)
        rows.append(((said & truth).sum() / (said | truth).sum(), is_up, has_support))
    ious, ups, supports = np.array(rows or [(0.0, False, False)], np.float64).T
    return {
        "clouds": len(rows),
        "object_iou": percent(ious),
        "up_accuracy": percent(ups),
        "found_support": percent(supports),
        "classes": {name: {"iou": iou} for name, iou in by_name(groups, ious[: len(rows)]).items()},
    }
