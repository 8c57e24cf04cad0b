"""Random sizes, and random smooth fields."""

import numpy as np
from numpy.random import Generator

from mccli.geometry import Points, unit_rows

WAVES = 7


def log_uniform(low: float, high: float, rng: Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def waves(places: Points, length: float, rng: Generator) -> Points:
    """At [..., 2 or 3] places, with a deviation of 1 and a wavelength of about `length`."""
    numbers = unit_rows(rng.normal(size=(WAVES, places.shape[-1]))).T * rng.uniform(4, 9, WAVES)
    phases = places.astype(np.float32, copy=False) @ (numbers / length).astype(np.float32)
    phases += rng.uniform(0, 2 * np.pi, WAVES).astype(np.float32)
    return np.asarray(np.sin(phases) @ np.full(WAVES, (2 / WAVES) ** 0.5, np.float32))
