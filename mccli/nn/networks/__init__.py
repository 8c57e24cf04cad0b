"""The table of networks, by task and name. Each task's first is its default."""

from collections.abc import Callable

from mccli.nn.networks.base import Inputs, Network, Outputs, Shape
from mccli.nn.networks.bundled import Classifier, Segmenter

NETWORKS: dict[str, dict[str, Callable[..., Network]]] = {
    "classify": {"default": Classifier},
    "parts": {"default": Segmenter},
    "rooms": {"default": Segmenter},
}

__all__ = ["NETWORKS", "Inputs", "Network", "Outputs", "Shape"]
