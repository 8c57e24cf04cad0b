"""The table of networks, by task and name. Each task's first is its default."""

from collections.abc import Callable

from mccli.nn.networks import paper, pointnet2
from mccli.nn.networks.base import Inputs, Network, Outputs, Shape
from mccli.nn.networks.bundled import Classifier, Segmenter
from mccli.nn.networks.normals import NormalEstimator
from mccli.nn.networks.router import Router
from mccli.nn.networks.scenes import SceneSegmenter

NETWORKS: dict[str, dict[str, Callable[..., Network]]] = {
    "classify": {
        "default": Classifier,
        "paper": paper.Classifier,
        "pointnet2": pointnet2.Classifier,
    },
    "parts": {"default": Segmenter, "paper": paper.Parts, "pointnet2": pointnet2.Parts},
    "scenes": {"default": Segmenter, "detailed": SceneSegmenter, "paper": paper.Scenes},
    "choice": {"default": Router},
    "normals": {
        "default": NormalEstimator,
        "paper": paper.Normals,
        "paper-flat": paper.FlatNormals,
        "pointnet2": pointnet2.Normals,
    },
}

__all__ = ["NETWORKS", "Inputs", "Network", "Outputs", "Shape"]
