"""`classify`: names the kind of one object."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mccli.cloud import CloudLike, as_cloud
from mccli.errors import CloudError, warn
from mccli.ext.surface import Floats
from mccli.geometry import Points, is_line, to_local
from mccli.inference.objects import views
from mccli.inference.objects.foreground import find_object
from mccli.inference.objects.non_objects import is_no_object
from mccli.model.familiarity import familiarity
from mccli.model.file import Model
from mccli.model.loading import ModelLike, load_model
from mccli.networks import Outputs
from mccli.preprocess.object_pose import Foreground
from mccli.preprocess.prepared import PreparedCloud, declared_up

# In logits. Many shapes look upright in two ways; then the training data's up axis is the likelier.
TRAINING_UP_BONUS = 1.5


@dataclass(frozen=True)
class Classification:
    label: str
    confidence: float
    top: list[tuple[str, float]]  # names and probabilities, the likeliest first
    familiar: bool
    choices: dict[str, Any]


def predict(model: Model, local: Floats, up: str, seed: int) -> tuple[Floats, Foreground, Outputs]:
    foreground = find_object(model, local, up, seed, TRAINING_UP_BONUS)
    outputs = views.vote(model, foreground.subsets, foreground.pose, seed, per_point=False)
    assert outputs.clouds is not None
    return outputs.clouds.mean(axis=0), foreground, outputs


def is_unfamiliar(
    model: Model, xyz: Points, foreground: Foreground, outputs: Outputs, seed: int
) -> bool:
    if foreground.pose.is_scene or model.finds_unfamiliar(familiarity(model, outputs)):
        return True
    return is_no_object(model, xyz, foreground, seed) or is_line(to_local(xyz))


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
        up: "auto", an axis such as "z" or "-y", or a vector such as "0,1,1".
        strict: Raise an error for an unfamiliar cloud, in place of the warning.
    """
    if top < 1:
        raise ValueError("top must be at least 1")
    network = load_model(model, device, ("classify",))
    about, cloud = network.description, as_cloud(cloud)
    prepared = PreparedCloud.of(cloud, seed, "ignored")
    logits, foreground, outputs = predict(network, prepared.surface, declared_up(cloud, up), seed)
    familiar = not is_unfamiliar(network, prepared.surface_xyz, foreground, outputs, seed)
    if not familiar:
        if strict:
            raise CloudError(network.doubt())
        warn(network.doubt())
    odds = np.exp((logits - logits.max()) / about.temperature)
    numbers = np.argsort(-odds, kind="stable")[:top]
    chances = odds[numbers] / odds.sum()
    if not familiar:
        chances = network.doubted(chances, len(logits))
    ranked = [
        (about.categories[n], p) for n, p in zip(numbers.tolist(), chances.tolist(), strict=True)
    ]
    choices = {"model": network.name} | foreground.pose.choices
    return Classification(*ranked[0], ranked, familiar, choices)
