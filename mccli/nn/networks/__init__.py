"""Every network as a torch module, by task and name. Each task's first is its default."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from mccli.networks import DEFINITIONS, Inputs, Outputs, Shape
from mccli.nn.conversion import Network, to_torch
from mccli.nn.networks import paper, pointnet2
from mccli.nn.networks.normals import NormalEstimator

Builder = Callable[..., Network]


def _converted(definition: Callable[..., Any]) -> Builder:
    return wraps(definition, updated=())(lambda *a, **options: to_torch(definition(*a, **options)))


_TORCH_ONLY: dict[str, dict[str, Builder]] = {
    "classify": {"paper": paper.Classifier, "pointnet2": pointnet2.Classifier},
    "parts": {"paper": paper.Parts, "pointnet2": pointnet2.Parts},
    "scenes": {"paper": paper.Scenes},
    "choice": {},
    "locator": {},
    "normals": {
        "default": NormalEstimator,
        "paper": paper.Normals,
        "paper-flat": paper.FlatNormals,
        "pointnet2": pointnet2.Normals,
    },
}
NETWORKS = {
    task: {name: _converted(kind) for name, kind in DEFINITIONS.get(task, {}).items()} | others
    for task, others in _TORCH_ONLY.items()
}

__all__ = ["NETWORKS", "Inputs", "Network", "Outputs", "Shape"]
