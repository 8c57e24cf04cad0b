"""The bundled kinds of network, each written once.

As they stand they predict on the core and NumPy. `mccli.nn.conversion` turns one into a torch
module with the same `forward`, for training and for a GPU.
"""

from collections.abc import Callable

from mccli.networks.base import Inputs, Network, Outputs, Shape
from mccli.networks.locator import Locator
from mccli.networks.objects import Classifier, Segmenter
from mccli.networks.router import Router
from mccli.networks.scenes import SceneSegmenter

# By task and name. `mccli.nn.networks` adds those that only torch runs.
DEFINITIONS: dict[str, dict[str, Callable[..., Network]]] = {
    "classify": {"default": Classifier},
    "parts": {"default": Segmenter},
    "scenes": {"default": Segmenter, "detailed": SceneSegmenter},
    "choice": {"default": Router},
    "locator": {"default": Locator},
}

__all__ = ["DEFINITIONS", "Inputs", "Network", "Outputs", "Shape"]
