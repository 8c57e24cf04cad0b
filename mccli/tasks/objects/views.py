"""Shows one object to a network: which points, which way up, and from several sides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from mccli import ext
from mccli.ext.surface import Floats
from mccli.geometry import UP_AXES
from mccli.model.file import Model
from mccli.nn.networks import Outputs
from mccli.tasks.items import UNLABELLED, check_shape, run
from mccli.tasks.objects.frames import ObjectFrame, object_item

# An upright object is the same object in these mirrors of x and y. Their answers are averaged.
MIRRORS = np.array([(1, 1, 1), (-1, -1, 1), (-1, 1, 1), (1, -1, 1)], np.float32)
USUAL_UPS = ("z", "y")
UNUSUAL_UP_PENALTY = 3.0  # in logits


def _without_strays(local: Floats) -> Floats:
    """Drop the few points beyond a wide gap, which would shrink the rest to a dot."""
    reach = np.abs(local).max(axis=1)
    outer = np.sort(reach[reach >= 1])  # `to_local` leaves nine tenths within 1
    gaps = np.flatnonzero(outer[1:] > 2 * outer[:-1])
    return local[reach <= outer[gaps[0]]] if len(gaps) else local


def subsets(local: Floats, size: int, seed: int) -> list[Floats]:
    """For each vote, about `size` points as training had them: random, but evenly likely."""
    check_shape(local)
    points = _without_strays(local)
    if len(points) <= 1.5 * size:
        # More votes on the same points help a sparse cloud, and cost it little.
        return [points] * (len(MIRRORS) if len(points) <= 0.75 * size else 2)
    rng = np.random.default_rng(seed)
    if len(points) > 200 * size:
        points = points[ext.poisson_disk(points, 0.002, seed=seed)]
    keep, spacing = ext.poisson_count(points, min(len(points), 5 * size), seed=seed)
    pool = points[keep] if spacing > 0 else np.unique(points, axis=0)
    pool = pool[np.lexsort(pool.T)]  # so that the order of the rows does not matter
    # Thinning keeps every speck of noise, so lone points go.
    reach = ext.KdTree(pool).nearest(pool, 5)[1][:, -1]
    pool = rng.permutation(pool[reach <= 4 * np.quantile(reach, 0.8)])
    return [np.roll(pool, -vote * size, axis=0)[:size] for vote in range(len(MIRRORS))]


@dataclass(frozen=True)
class Pose:
    up: str | None  # None for a network that takes clouds as they are stored
    is_scene: bool = False


def find_pose(model: Model, points: Floats, up: str, seed: int, bonus: float = 0) -> Pose:
    """Ask the network which way up the object looks upright. Unclear cases get more looks.

    The training data's up axis gets `bonus` logits more.
    """
    if not model.finds_pose:
        return Pose(None)

    def look(ups: Sequence[str], mirrors: Floats) -> tuple[Tensor, Tensor]:
        upright = [ObjectFrame.upright(points, axis).apply(points) for axis in ups]
        outputs = run(model, [object_item(p * mirror) for p in upright for mirror in mirrors], seed)
        assert outputs.upright is not None and outputs.scene is not None
        bonuses = outputs.upright.new_tensor([bonus * (a == model.description.up) for a in ups])
        return outputs.upright.view(len(ups), -1).mean(dim=1) + bonuses, outputs.scene.mean()

    ups = list(USUAL_UPS) if up == "auto" else [up]
    scores, scene = look(ups, MIRRORS[:1])
    if up == "auto" and (scores.max() < -1 or scores.max() - scores.min() < 2):
        scores = (scores + 2 * look(ups, MIRRORS[1:3])[0]) / 3
        if scores.max() < -1:
            others = [axis for axis in UP_AXES if axis not in ups]
            scores = torch.cat([scores, look(others, MIRRORS[:1])[0] - UNUSUAL_UP_PENALTY])
            ups += others
    return Pose(ups[int(scores.argmax())], model.description.knows_scenes and bool(scene > 0))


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
    first = points[0]
    frame = ObjectFrame.as_stored(first) if pose.up is None else ObjectFrame.upright(first, pose.up)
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


def familiarity(model: Model, outputs: Outputs) -> float | None:
    """How like the nearest training shapes this one looks to the network, up to 1."""
    if model.prototypes is None or outputs.embedding is None:
        return None
    embeddings = torch.nn.functional.normalize(outputs.embedding.cpu(), dim=1)
    return float((embeddings @ model.prototypes.T).amax(dim=1).mean())
