"""From a scene network's outputs to labels and confidences."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mccli.ext.surface import Floats
from mccli.inference.interpolation import best_labels
from mccli.inference.labelling import competing
from mccli.model.file import Model


class Scoring:
    def __init__(self, model: Model, without: Sequence[str] = ()) -> None:
        about, numbers = model.description, np.arange(len(model.description.labels))
        self.model = model
        known = [number for number in numbers.tolist() if number not in about.unused]
        self.is_ground = np.isin(numbers, model.scene.ground_labels(about.labels))
        self._competing = np.array(competing(model, known, without), np.int32)
        self._priors = np.array([model.scene.priors.get(name, 0) for name in about.labels])

    def adjusted(self, logits: Floats) -> Floats:
        """In place, by the model's priors."""
        logits += self._priors
        logits[:, self.model.description.unused] = -1e4
        return logits

    def best(self, logits: Floats) -> tuple[NDArray[np.int32], Floats]:
        """Each row's label, and its probability among those that compete."""
        if len(self._competing) < logits.shape[1]:
            logits = logits.take(self._competing, axis=1)
        places, confidence = best_labels(logits, self.model.description.temperature)
        return self._competing[places], confidence
