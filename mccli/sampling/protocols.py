"""The paper's five sampling protocols. Each gives every point's chance to survive."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccli.errors import CloudError
from mccli.geometry import Points, bounds, unit_vector
from mccli.sampling import authors
from mccli.sampling.surface import Surface

SPLIT_CHANCE = 0.25


def uniform(surface: Surface, view: Points) -> Points:
    return np.ones(len(surface.points))


def split(surface: Surface, view: Points) -> Points:
    """All of the half that faces the viewer, and a quarter of the other."""
    low, high = bounds(surface.points)
    return np.where(surface.points @ view >= (low + high) @ view / 2, 1, SPLIT_CHANCE)


def gradient(surface: Surface, view: Points) -> Points:
    """From none to all, along the longest side of the bounding box."""
    low, high = bounds(surface.points)
    axis = np.argmax(high - low)
    if high[axis] == low[axis]:
        return uniform(surface, view)
    return np.asarray((surface.points[:, axis] - low[axis]) / (high[axis] - low[axis]))


def lambert(surface: Surface, view: Points) -> Points:
    """In proportion to how squarely the surface faces the viewer."""
    return np.asarray(np.maximum(surface.normals @ view, 0))


def occlusion(surface: Surface, view: Points) -> Points:
    """Only what the viewer sees."""
    visible = surface.visible_from(view)
    if surface.stored_normals is not None:
        visible &= surface.stored_normals @ view >= 0
    return visible.astype(np.float64)


PROTOCOLS: dict[str, Callable[[Surface, Points], Points]] = {
    protocol.__name__: protocol for protocol in (uniform, split, gradient, lambert, occlusion)
}
USES_NORMALS = ("lambert", "occlusion")
USES_VIEW = ("split", *USES_NORMALS)
SAMPLINGS = {"random": PROTOCOLS, "authors": authors.PROTOCOLS}


def choose_view(view: ArrayLike | None, rng: np.random.Generator) -> Points:
    drawn = rng.normal(size=3)  # drawn either way, so that naming the drawn view changes nothing
    return unit_vector(drawn if view is None else view, "the view")


def chances(protocol: str, surface: Surface, view: Points, sampling: str = "random") -> Points:
    if sampling not in SAMPLINGS:
        raise ValueError(f"unknown sampling '{sampling}'; use one of {', '.join(SAMPLINGS)}")
    if protocol not in PROTOCOLS:
        raise ValueError(f"unknown protocol '{protocol}'; use one of {', '.join(PROTOCOLS)}")
    return SAMPLINGS[sampling][protocol](surface, view)


def check_count(chance: Points, count: int) -> None:
    if count > (possible := np.count_nonzero(chance > 0)):
        raise CloudError(f"{count:,} points were asked for, but only {possible:,} can be kept")


def survivors(
    chance: Points, rng: np.random.Generator, count: int | None = None
) -> NDArray[np.intp]:
    """The rows that survive, in order. With `count`, the chances are scaled to keep that many."""
    draws = rng.random(len(chance))
    if count is None:
        return np.flatnonzero(draws < chance)
    possible = np.flatnonzero(chance > 0)
    check_count(chance, count)
    return np.sort(possible[np.argpartition(draws[possible] / chance[possible], count - 1)[:count]])
