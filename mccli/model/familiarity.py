"""How much an object looks like those that a network was trained on."""

import numpy as np

from mccli.ext.surface import Floats
from mccli.geometry import unit_rows
from mccli.model.file import Model
from mccli.networks import Outputs

FOREIGN_TEMPERATURE = 3.0  # a kind that it never saw gets a far lower logit than those that it did


def likenesses(model: Model, outputs: Outputs) -> Floats | None:
    """Each cloud's likeness to the nearest training shape, less its chance of being foreign."""
    if model.prototypes is None or outputs.embedding is None:
        return None
    likeness: Floats = (unit_rows(outputs.embedding) @ model.prototypes.T).max(axis=1)
    if model.description.knows_foreign and outputs.scene is not None:
        likeness -= (1 + np.tanh(outputs.scene / FOREIGN_TEMPERATURE / 2)) / 2  # a sigmoid
    return likeness


def familiarity(model: Model, outputs: Outputs) -> float | None:
    """Up to 1, over all the views of one object."""
    likeness = likenesses(model, outputs)
    return None if likeness is None else float(likeness.mean())
