"""Asks the router about the clouds that an object network is known to mistake for objects."""

import numpy as np

from mccli.geometry import Points
from mccli.inference.router import NOTHING, UNLIKELY, Choice, Declared, router_logits
from mccli.model.file import Model
from mccli.model.loading import load_model
from mccli.preprocess.object_pose import Foreground

FLAT = 0.25  # the least spread of a cloud, over its greatest


def is_no_object(model: Model, xyz: Points, foreground: Foreground, seed: int) -> bool:
    """A plane may pass for a door, and a town without its ground for an airplane."""
    if not model.description.is_guarded_by_router:
        return False
    own = foreground.subsets[0]
    sides = np.linalg.svd(own - own.mean(axis=0), compute_uv=False)
    is_flat = sides[-1] <= FLAT * sides[0]
    if not (foreground.has_support or is_flat):
        return False
    router = load_model("auto", "cpu")
    choice = Choice.of(router, router_logits(router, xyz, Declared(), seed))
    # The router may take an object on a floor for a room, and one on a wide table for a plane.
    chance = choice.chances["parts"] + choice.chances["rooms"]
    if model.locator is not None and foreground.has_support and not is_flat:
        return chance + choice.chances[NOTHING] < UNLIKELY
    return choice.is_nothing or chance < UNLIKELY
