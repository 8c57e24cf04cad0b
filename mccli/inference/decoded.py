"""Runs most of a scene network once, and then its last layers for any number of query points."""

import numpy as np
from numpy.typing import NDArray

from mccli.ext.surface import Floats
from mccli.model.file import Model
from mccli.networks.scenes import SceneSegmenter
from mccli.preprocess.items import Item, inputs_for, predicting, to_numpy


class DecodedScene:
    """One cloud or tile after the encoder and the decoder of a "detailed" scene network.

    The network looks only at the points of its first level, `detail_rows` of the item. So the item
    may hold just those: a cloud that is thinned to `radii[0]` is its own first level. Saying so
    with `is_thinned` saves time.

        scene = DecodedScene(model, item, seed)
        coarse = scene.logits(item.points[scene.detail_rows], item.features[scene.detail_rows])
        fine = scene.logits(doubtful_points, their_features)
    """

    def __init__(self, model: Model, item: Item, seed: int, is_thinned: bool = False) -> None:
        if not isinstance(model.layers, SceneSegmenter):
            raise ValueError(f"the network '{model.description.network}' cannot answer in steps")
        self._model, self._network = model, model.layers
        with predicting(model):
            self._decoded = self._network.decode(inputs_for(model, [item], seed), is_thinned)
        self.detail_rows: NDArray[np.intp] = to_numpy(self._decoded.detail_rows)

    def logits(self, points: Floats, features: Floats) -> Floats:
        """[points, labels], for points in the item's coordinates, with features like the item's.

        An answer does not depend on the other points. Points in spatial order are fastest.
        """
        queries = inputs_for(self._model, [Item(points, features)], seed=0)
        with predicting(self._model):
            level = self._decoded.fine.beside(queries.points)
            logits: Floats = to_numpy(self._network.answer(self._decoded, level, queries.features))
        return logits
