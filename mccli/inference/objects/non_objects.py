"""Asks the router about the clouds that an object network is known to mistake for objects."""

import numpy as np

from mccli.geometry import Points
from mccli.inference.objects.foreground import Foreground
from mccli.inference.router import UNLIKELY, Choice, Declared, router_logits
from mccli.model.file import Model
from mccli.model.loading import load_model

FLAT = 0.25  # the least spread of a cloud, over its greatest


def is_no_object(model: Model, xyz: Points, foreground: Foreground, seed: int) -> bool:
    """A plane may pass for a door, and a town without its ground for an airplane."""
    if not model.description.is_guarded_by_router:
        return False
    sides = np.linalg.svd(
        foreground.subsets[0] - foreground.subsets[0].mean(axis=0), compute_uv=False
    )
    if not foreground.supports and sides[-1] > FLAT * sides[0]:
        return False
    router = load_model("auto", "cpu")
    choice = Choice.of(router, router_logits(router, xyz, Declared(), seed))
    # The router may take an object on a floor for a room.
    return choice.is_nothing or choice.chances["parts"] + choice.chances["rooms"] < UNLIKELY
