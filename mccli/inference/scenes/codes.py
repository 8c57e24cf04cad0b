"""From a scene's labels to the classes of the ASPRS LAS standard."""

import numpy as np
from numpy.typing import NDArray

from mccli import asprs
from mccli.ext.surface import Floats
from mccli.geometry import spread_rows
from mccli.model.file import Model
from mccli.preprocess.scene_frame import heights_above

LOW, MEDIUM = 0.5, 1.5  # metres; vegetation under these heights
MOST_GROUND_POINTS = 3_000_000
_VEGETATION = (asprs.LOW_VEGETATION, asprs.MEDIUM_VEGETATION, asprs.HIGH_VEGETATION)
_NOISE = (asprs.LOW_NOISE, asprs.HIGH_NOISE)


def label_codes(model: Model) -> NDArray[np.uint8]:
    """For each of the model's labels."""
    codes = [model.scene.codes.get(name, asprs.UNCLASSIFIED) for name in model.description.labels]
    return np.array(codes, np.uint8)


def needs_height(model: Model) -> NDArray[np.bool_]:
    """For each label, whether its code depends on the height above the ground."""
    return np.isin(label_codes(model), (*_VEGETATION, *_NOISE)) & model.scene.codes_by_height


def rough_heights(ground: Floats, points: Floats) -> Floats:
    """Above the nearest ground points, which is far cheaper than a TIN. NaN if there are none."""
    if not (len(ground) and len(points)):
        return np.full(len(points), np.nan, np.float32)
    return heights_above(spread_rows(ground, MOST_GROUND_POINTS), points, 3)


def asprs_codes(model: Model, labels: NDArray[np.int32], heights: Floats) -> NDArray[np.uint8]:
    """Plants and noise are told apart by their heights in metres, where those are known."""
    codes = label_codes(model)[labels]
    rows = np.flatnonzero(needs_height(model)[labels] & ~np.isnan(heights))
    heights = heights[rows]
    plants = asprs.LOW_VEGETATION + (heights >= LOW).astype(np.uint8) + (heights >= MEDIUM)
    noise = np.where(heights < 0, *_NOISE)
    codes[rows] = np.where(codes[rows] <= asprs.HIGH_VEGETATION, plants, noise)
    return codes
