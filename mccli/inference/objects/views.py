"""Shows one object to a network: each subset of its points in another mirror."""

from dataclasses import replace

import numpy as np

from mccli.ext.surface import Floats
from mccli.model.file import Model
from mccli.networks import Outputs
from mccli.preprocess.items import UNLABELLED, run
from mccli.preprocess.object_frame import MIRRORS, object_item
from mccli.preprocess.object_pose import Pose


def vote(
    model: Model,
    points: list[Floats],
    pose: Pose,
    seed: int,
    *,
    per_point: bool,
    category: int = UNLABELLED,
) -> Outputs:
    """One output for each subset that the network is to see."""
    frame = pose.frame(points[0])
    mirrors = MIRRORS[:1] if pose.up is None else MIRRORS
    items = [
        replace(
            object_item(frame.apply(p) * mirror),
            queries=np.arange(len(p) * per_point),
            category=category,
        )
        for p, mirror in zip(points, mirrors, strict=False)
    ]
    return run(model, items, seed)
