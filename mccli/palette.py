"""Colours for labels and for scalar values."""

import colorsys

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


def label_colors(labels: Column) -> NDArray[np.uint8]:
    numbers, inverse = np.unique(labels, return_inverse=True)
    table = np.array([label_color(int(number)) for number in numbers], np.uint8).reshape(-1, 3)
    return table[inverse]


def ramp_colors(shares: Column) -> NDArray[np.uint8]:
    """From dark blue at 0 to yellow at 1. NaN is grey."""
    stops = np.linspace(0, 1, len(_RAMP))
    colors = np.stack(
        [np.interp(shares, stops, channel) for channel in np.transpose(_RAMP)], axis=-1
    )
    return np.where(np.isnan(colors), NO_VALUE, colors).astype(np.uint8)
