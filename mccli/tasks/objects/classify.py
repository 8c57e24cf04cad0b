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
from mccli.tasks.objects.sighting import Sighting, find_object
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
) -> tuple[torch.Tensor, Sighting, Outputs]:
    sighting = find_object(model, local, up, seed, TRAINING_UP_BONUS)
    outputs = views.vote(model, sighting.subsets, sighting.pose, seed, per_point=False)
    assert outputs.clouds is not None
    return outputs.clouds.mean(dim=0).cpu(), sighting, outputs


def is_unfamiliar(model: Model, sighting: Sighting, outputs: Outputs) -> bool:
    return sighting.pose.is_scene or model.finds_unfamiliar(views.familiarity(model, outputs))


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
    logits, sighting, outputs = predict(network, surface, declared_up(cloud, up), seed)
    familiar = not (is_unfamiliar(network, sighting, outputs) or is_line(surface))
    if not familiar:
        if strict:
            raise CloudError(network.doubt())
        warn(network.doubt())
    chances = (logits / about.temperature).softmax(dim=0)
    chances, numbers = chances.topk(min(top, len(logits)))
    if not familiar:
        chances = network.doubted(chances, len(logits))
    ranked = [
        (about.categories[n], p) for n, p in zip(numbers.tolist(), chances.tolist(), strict=True)
    ]
    choices = {"model": network.name} | sighting.pose.choices
    return Classification(*ranked[0], ranked, familiar, choices)
