"""What each point is to a raster, by its ASPRS class or its label."""

import numpy as np
from numpy.typing import NDArray

from mccli import asprs
from mccli.cloud import PointCloud, classes_of
from mccli.sampling.select import GROUND_LABELS

UNCLASSIFIED, GROUND, VEGETATION, OTHER, NOISE = range(5)
LABEL_FIELDS = ("classification", "label")

Kinds = NDArray[np.uint8]

_KEY_POINT, _WATER = 8, 9
_OF_CLASS = np.full(256, OTHER, np.uint8)
_OF_CLASS[[0, asprs.UNCLASSIFIED]] = UNCLASSIFIED
_OF_CLASS[[*asprs.GROUND_CODES, _KEY_POINT, _WATER]] = GROUND
_OF_CLASS[[asprs.LOW_VEGETATION, asprs.MEDIUM_VEGETATION, asprs.HIGH_VEGETATION]] = VEGETATION
_OF_CLASS[[asprs.LOW_NOISE, asprs.HIGH_NOISE]] = NOISE
_OF_NAME = {name: int(_OF_CLASS[code]) for code, name in asprs.NAMES.items()}
_OF_NAME |= dict.fromkeys((*GROUND_LABELS, "floor"), GROUND) | {"vegetation": VEGETATION}


def kinds_by_class(cloud: PointCloud) -> Kinds:
    classes = classes_of(cloud)
    return np.full(len(cloud), UNCLASSIFIED, np.uint8) if classes is None else _OF_CLASS[classes]


def kinds_by_label(cloud: PointCloud) -> Kinds:
    """Labels without names say nothing."""
    kinds = np.full(len(cloud), UNCLASSIFIED, np.uint8)
    if own := cloud.find_field("label"):
        for number, name in cloud.metadata.label_names.items():
            kinds[cloud[own] == number] = _OF_NAME.get(name.lower().replace("_", " "), OTHER)
    return kinds
