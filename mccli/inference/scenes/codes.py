"""From a scene's labels to the classes of the ASPRS LAS standard."""

import numpy as np
from numpy.typing import NDArray

from mccli import asprs
from mccli.geometry import spread_rows
from mccli.inference.scenes.predict import SceneLabels
from mccli.model.file import Model
from mccli.preprocess.scene_frame import heights_above

LOW, MEDIUM = 0.5, 1.5  # metres; vegetation under these heights
MOST_GROUND_POINTS = 3_000_000
_VEGETATION = (asprs.LOW_VEGETATION, asprs.MEDIUM_VEGETATION, asprs.HIGH_VEGETATION)


def asprs_codes(model: Model, answer: SceneLabels) -> NDArray[np.uint8]:
    """For the thinned points. Plants and noise are told apart by their height above the ground."""
    scene = model.scene
    table = [scene.codes.get(name, asprs.UNCLASSIFIED) for name in model.description.labels]
    codes = np.array(table, np.uint8)[answer.labels]
    ground = np.flatnonzero(np.isin(codes, asprs.GROUND_CODES))
    rows = np.flatnonzero(np.isin(codes, (*_VEGETATION, asprs.LOW_NOISE, asprs.HIGH_NOISE)))
    if not (scene.codes_by_height and len(ground) and len(rows)):
        return codes
    known = answer.points[spread_rows(ground, MOST_GROUND_POINTS)]
    heights = heights_above(known, answer.points[rows], 3)
    plants = np.array(_VEGETATION, np.uint8)[np.searchsorted([LOW, MEDIUM], heights, "right")]
    noise = np.where(heights < 0, asprs.LOW_NOISE, asprs.HIGH_NOISE)
    codes[rows] = np.where(np.isin(codes[rows], _VEGETATION), plants, noise)
    return codes
