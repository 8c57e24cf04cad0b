"""Colours for labels and for scalar values."""

import colorsys
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import Column

NO_VALUE = (150, 150, 150)

# Neighbours in this list differ strongly, as an object's parts have consecutive numbers.
_DISTINCT = (
    (222, 178, 96),
    (86, 148, 214),
    (148, 214, 200),
    (214, 72, 64),
    (64, 200, 232),
    (148, 96, 200),
    (244, 136, 36),
    (60, 164, 84),
    (232, 124, 188),
    (140, 92, 60),
    (196, 212, 52),
    (84, 96, 132),
)
_OUTDOORS = {
    "ground": (166, 122, 76),
    "terrain": (166, 122, 76),
    "road": (104, 104, 116),
    "sidewalk": (208, 196, 176),
    "vegetation": (60, 152, 64),
    "low vegetation": (168, 212, 104),
    "medium vegetation": (104, 184, 80),
    "high vegetation": (44, 132, 56),
    "building": (214, 60, 52),
    "water": (56, 124, 224),
    "bridge": (148, 96, 200),
    "wire": (24, 24, 32),
    "wire conductor": (24, 24, 32),
    "tower": (248, 176, 24),
    "transmission tower": (248, 176, 24),
    "fence": (244, 148, 44),
    "pole": (248, 220, 48),
    "vehicle": (48, 188, 216),
    "person": (236, 72, 200),
    "other": (200, 184, 224),
    "unclassified": (200, 184, 224),
    "noise": (236, 72, 200),
    "high noise": (248, 148, 220),
}
_RAMP = ((48, 24, 104), (44, 104, 168), (36, 168, 152), (140, 208, 84), (252, 228, 64))


def label_color(label: int) -> tuple[int, ...]:
    if label < 0:
        return NO_VALUE
    lap, place = divmod(label, len(_DISTINCT))
    hue, light, saturation = colorsys.rgb_to_hls(*(channel / 255 for channel in _DISTINCT[place]))
    shifted = colorsys.hls_to_rgb(
        (hue + 0.021 * lap) % 1, light * (1 - 0.12 * (lap % 2)), saturation
    )
    return tuple(round(255 * channel) for channel in shifted)


def named_colors(names: Mapping[int, str]) -> dict[int, tuple[int, ...]]:
    """The colours that the field expects, if these are the labels of an outdoor scene."""
    if not {"ground", "road", "vegetation", "building"} & set(names.values()):
        return {}
    return {number: _OUTDOORS[name] for number, name in names.items() if name in _OUTDOORS}


def label_colors(labels: Column, names: Mapping[int, str] | None = None) -> NDArray[np.uint8]:
    numbers, named = np.unique(labels), named_colors(names or {})
    colors = [named.get(number) or label_color(number) for number in numbers.tolist()]
    return np.array(colors, np.uint8).reshape(-1, 3)[np.searchsorted(numbers, labels)]


def ramp_colors(shares: Column) -> NDArray[np.uint8]:
    """From dark blue at 0 to yellow at 1. NaN is grey."""
    stops = np.linspace(0, 1, len(_RAMP))
    colors = np.stack(
        [np.interp(shares, stops, channel) for channel in np.transpose(_RAMP)], axis=-1
    )
    return np.where(np.isnan(colors), NO_VALUE, colors).astype(np.uint8)
