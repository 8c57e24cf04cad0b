"""Heights between scattered points, from their Delaunay triangulation."""

import numpy as np
from numpy.typing import ArrayLike

from mccli.ext import _cpu
from mccli.ext.surface import Floats


class Tin:
    """A triangulated irregular network. Places are [points, 2] whole numbers under 2²⁶ in size."""

    def __init__(self, places: ArrayLike, heights: ArrayLike) -> None:
        heights = np.ascontiguousarray(heights, np.float32)
        self._native = _cpu.Tin(np.ascontiguousarray(places, np.int32), heights)
        self._size = len(heights)

    def gaps(self) -> Floats:
        """The diameter of the widest empty circle that touches each point."""
        gaps = np.empty(self._size, np.float32)
        self._native.gaps(gaps)
        return gaps

    def sample(self, places: ArrayLike, spacing: float, steepest: float) -> tuple[Floats, Floats]:
        """The height at each place, and the width of the gap that it is in: infinite outside.

        Outside the hull, and in triangles that are slivers at this `spacing` of the points, the
        nearest point's slope is continued, up to `steepest`. Places in spatial order are fastest.
        """
        places = np.ascontiguousarray(places, np.int32)
        heights, gaps = np.empty((2, len(places)), np.float32)
        self._native.sample(places, spacing, steepest, heights, gaps)
        return heights, gaps
