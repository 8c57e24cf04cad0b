"""`classify`: names the kind of one object."""

from dataclasses import dataclass
from typing import Any

import torch

from mccli.cloud import CloudLike, as_cloud
from mccli.errors import CloudError, warn
from mccli.ext.surface import Floats
from mccli.geometry import is_line
from mccli.model.file import Model
from mccli.model.loading import ModelLike, load_model
from mccli.nn.networks import Outputs
from mccli.tasks.objects import views
from mccli.tasks.subject import Subject, declared_up

# In logits. Many shapes look upright in two ways; then the training data's up axis is the likelier.
TRAINING_UP_BONUS = 1.5


@dataclass(frozen=True)
class Classification:
    label: str
    confidence: float
    top: list[tuple[str, float]]  # names and probabilities, the likeliest first
    familiar: bool
    choices: dict[str, Any]


def predict(
    model: Model, local: Floats, up: str, seed: int
) -> tuple[torch.Tensor, views.Pose, Outputs]:
    subsets = views.subsets(local, model.description.points, seed)
    pose = views.find_pose(model, subsets[0], up, seed, TRAINING_UP_BONUS)
    outputs = views.vote(model, subsets, pose, seed, per_point=False)
    assert outputs.clouds is not None
    return outputs.clouds.mean(dim=0).cpu(), pose, outputs


def classify(
    cloud: CloudLike,
    model: ModelLike = "classify",
    *,
    top: int = 3,
    up: str = "auto",
    strict: bool = False,
    device: str = "auto",
    seed: int = 0,
) -> Classification:
    """Say what kind of object a cloud or mesh is.

    Args:
        model: The bundled classifier, a model file or a loaded model.
        top: How many of the likeliest classes to list.
        up: "auto", or an axis such as "z" or "-y".
        strict: Raise an error for an unfamiliar cloud, in place of the warning.
    """
    if top < 1:
        raise ValueError("top must be at least 1")
    network = load_model(model, device, ("classify",))
    about, cloud = network.description, as_cloud(cloud)
    surface = Subject.of(cloud, seed, "ignored").surface
    logits, pose, outputs = predict(network, surface, declared_up(cloud, up), seed)
    chances, numbers = (logits / about.temperature).softmax(dim=0).topk(min(top, len(logits)))
    ranked = [
        (about.categories[n], p) for n, p in zip(numbers.tolist(), chances.tolist(), strict=True)
    ]
    familiar = not (
        pose.is_scene
        or is_line(surface)
        or network.finds_unfamiliar(views.familiarity(network, outputs))
    )
    if not familiar:
        if strict:
            raise CloudError(network.doubt())
        warn(network.doubt())
    return Classification(*ranked[0], ranked, familiar, {"model": network.name, "up": pose.up})
