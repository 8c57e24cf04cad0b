"""The rival for ground: the cloth simulation filter (Zhang et al. 2016), if it is installed."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from mccli.geometry import Points

# The best of three single settings on the test surveys. Lengths are in metres.
CLOTH, RIGIDNESS, THRESHOLD = 0.5, 2, 0.2


def is_installed() -> bool:
    return importlib.util.find_spec("CSF") is not None


@contextmanager
def _silenced() -> Iterator[None]:
    """It prints its progress from C++ to standard output, which is for data."""
    sys.stdout.flush()
    kept, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
        os.close(nowhere)


def finds_ground(points: Points) -> NDArray[np.bool_]:
    """For points in metres with z up."""
    library = importlib.import_module("CSF")
    cloth, ground, rest = library.CSF(), library.VecInt(), library.VecInt()
    cloth.params.cloth_resolution, cloth.params.rigidness = CLOTH, RIGIDNESS
    cloth.params.class_threshold, cloth.params.bSloopSmooth = THRESHOLD, True
    with _silenced():
        cloth.setPointCloud(np.asarray(points - points.min(axis=0), np.float64))
        cloth.do_filtering(ground, rest, False)
    is_ground = np.zeros(len(points), np.bool_)
    is_ground[np.fromiter(ground, np.intp, len(ground))] = True
    return is_ground
