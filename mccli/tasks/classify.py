"""`classify`: names the kind of one object."""

from dataclasses import dataclass, replace
from typing import Any

import torch

from mccli.cloud import CloudLike, as_cloud
from mccli.ext.surface import Floats
from mccli.nn.networks import Outputs
from mccli.tasks import objects
from mccli.tasks.loading import ModelLike, load_model
from mccli.tasks.model import Model
from mccli.tasks.subject import Subject

# In logits. Many shapes look upright in two ways; then the training data's up axis is the likelier.
TRAINING_UP_BONUS = 1.0
LEAST_CHANCE = 0.05  # of an up axis whose answer still counts


@dataclass(frozen=True)
class Classification:
    label: str
    confidence: float
    top: list[tuple[str, float]]  # names and probabilities, the likeliest first
    familiar: bool
    choices: dict[str, Any]


def _likely_poses(model: Model, pose: objects.Pose) -> list[tuple[objects.Pose, float]]:
    """The ways up that remain in question, the likeliest first, with their chances."""
    if len(pose.scores) < 2:
        return [(pose, 1.0)]
    ups, usual = list(pose.scores), model.description.up
    scores = torch.tensor([pose.scores[up] + TRAINING_UP_BONUS * (up == usual) for up in ups])
    chances, order = scores.softmax(dim=0).sort(descending=True, stable=True)
    chances = chances[chances >= LEAST_CHANCE]
    return [
        (replace(pose, up=ups[number]), chance)
        for number, chance in zip(order.tolist(), (chances / chances.sum()).tolist(), strict=False)
    ]


def predict(
    model: Model, local: Floats, up: str, seed: int
) -> tuple[torch.Tensor, objects.Pose, Outputs]:
    """Logits blended over the likely ways up, and the likeliest of those with its outputs."""
    subsets = objects.subsets(local, model.description.points, seed)
    poses = _likely_poses(model, objects.find_pose(model, subsets[0], up, seed))
    votes = [objects.vote(model, subsets, pose, seed, per_point=False) for pose, _ in poses]
    logits = torch.zeros(len(model.description.categories))
    for (_, chance), outputs in zip(poses, votes, strict=True):
        assert outputs.clouds is not None
        logits += chance * outputs.clouds.mean(dim=0).cpu()
    return logits, poses[0][0], votes[0]


def classify(
    cloud: CloudLike,
    model: ModelLike = "classify",
    *,
    top: int = 3,
    up: str = "auto",
    device: str = "auto",
    seed: int = 0,
) -> Classification:
    """Say what kind of object a cloud or mesh is.

    Args:
        model: The bundled classifier, a model file or a loaded model.
        top: How many of the likeliest classes to list.
        up: "auto", or an axis such as "z" or "-y".
    """
    if top < 1:
        raise ValueError("top must be at least 1")
    network = load_model(model, device, ("classify",))
    about = network.description
    logits, pose, outputs = predict(
        network, Subject.of(as_cloud(cloud), seed, "ignored").surface, up, seed
    )
    chances, numbers = (logits / about.temperature).softmax(dim=0).topk(min(top, len(logits)))
    ranked = [
        (about.categories[n], p) for n, p in zip(numbers.tolist(), chances.tolist(), strict=True)
    ]
    familiar = not (
        pose.is_scene or network.finds_unfamiliar(objects.familiarity(network, outputs))
    )
    if not familiar:
        network.warn_unfamiliar()
    return Classification(*ranked[0], ranked, familiar, {"model": network.name, "up": pose.up})
