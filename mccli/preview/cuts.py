"""Cuts that open a cloud: where the user asks, or storey by storey for a labelled building."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import PointCloud
from mccli.errors import CloudError
from mccli.geometry import Points

Mask = NDArray[np.bool_]

SECTION_WIDTH = 0.04  # of the cloud's extent across the section
STOREY_SHOWN = 0.8  # of the way to the lowest ceiling, which leaves out beams, ducts and lamps
HEIGHT_BINS = 48
LEAST_SHARE = 0.04  # of the floor's or the ceiling's points, for a height to count as one
OUTSIDE_SHOWN = 0.15  # around the ceilings, as a share of their extent
LEAST_INDOORS = 0.8  # with fewer of the points there, most of the ceiling was not scanned
_CUT = re.compile(r"([xyz])(?:=([^:]+)(?::([^:]+))?)?")


@dataclass(frozen=True)
class Panel:
    """One view in a picture."""

    rows: Mask
    view: Points  # towards the viewer, with z up
    caption: str = ""


@dataclass(frozen=True)
class Cut:
    """Across a stored axis, at one place or between two. Each is a coordinate or a percentage."""

    axis: int
    places: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Cut":
        match = _CUT.fullmatch(text.lower().replace(" ", ""))
        places = tuple(filter(None, match.groups()[1:])) if match else ()
        try:
            if match and all(math.isfinite(float(p.removesuffix("%"))) for p in places):
                return cls("xyz".index(match[1]), places or ("50%",))
        except ValueError:
            pass
        raise ValueError(f"a cut is written as in x, z=1.5, y=30% or z=3:5.5, not '{text}'")

    def panel(self, xyz: Points, turn: Points) -> Panel:
        """A level cut takes off what is above it, and an upright one leaves a thin section.

        `turn` takes the stored axes to those with z up.
        """
        values, name = xyz[:, self.axis], "xyz"[self.axis]
        low, high = np.quantile(values, [0.01, 0.99])
        places = sorted(
            low + (high - low) * float(place[:-1]) / 100 if "%" in place else float(place)
            for place in self.places
        )
        direction = turn[:, self.axis]
        is_level = np.abs(turn[2]).argmax() == self.axis
        if len(places) == 2:
            rows = (values >= places[0]) & (values <= places[1])
        elif is_level:
            rows = (values - places[0]) * direction[2] <= 0
        else:
            rows = np.abs(values - places[0]) <= SECTION_WIDTH * (high - low) / 2
        caption = f"{name} = " + " to ".join(f"{round(place, 2):.10g}" for place in places)
        if not rows.any():
            raise CloudError(
                f"the cut at {caption} shows nothing: its {name} is from "
                f"{values.min():.10g} to {values.max():.10g}"
            )
        # From above, from the east or from the south, as on a drawing.
        return Panel(rows, direction * np.sign(direction @ (1, -1, 2)), caption)


def labelled(cloud: PointCloud, name: str) -> Mask:
    numbers = [number for number, own in cloud.metadata.label_names.items() if own == name]
    return np.isin(cloud["label"], numbers) if "label" in cloud else np.zeros(len(cloud), np.bool_)


def storeys(cloud: PointCloud, heights: Points) -> list[Mask]:
    """The lower part of each storey, from the lowest up. None unless a floor is labelled.

    A storey begins at each floor that has a ceiling between it and the floor below, so a step or a
    stage begins none, and the units do not matter.
    """
    is_floor, is_ceiling = labelled(cloud, "floor"), labelled(cloud, "ceiling")
    low, high = np.quantile(heights, [0.005, 0.995])
    if not is_floor.any() or low == high:
        return []
    edges = np.linspace(low, high, HEIGHT_BINS + 1)
    floors, ceilings = (
        np.histogram(heights[rows].clip(low, high), edges)[0] > LEAST_SHARE * rows.sum()
        for rows in (is_floor, is_ceiling)
    )
    starts: list[int] = []
    for level in np.flatnonzero(floors).tolist():
        # Two bins up, since the two faces of one slab may be labelled either way.
        if not starts or ceilings[starts[-1] + 2 : level + 1].any():
            starts.append(level)
    masks: list[Mask] = []
    for start, end in zip(starts, [*starts[1:], HEIGHT_BINS], strict=False):
        bottom = edges[start - 1] if masks else -np.inf
        ceiling = next((level for level in range(start + 2, end) if ceilings[level]), end)
        top = edges[start] + STOREY_SHOWN * (edges[ceiling] - edges[start])
        masks.append((heights >= bottom) & (heights <= top) & ~is_ceiling)
    return [mask for mask in masks if mask.any()]


def indoors(cloud: PointCloud, points: Points) -> Mask:
    """Mask what lies near or under the ceilings, and so not the street seen through a window."""
    ceiling = points[labelled(cloud, "ceiling"), :2]
    if len(ceiling) < LEAST_SHARE * len(points):
        return np.ones(len(points), np.bool_)
    low, high = np.quantile(ceiling, [0.01, 0.99], axis=0)
    slack = OUTSIDE_SHOWN * (high - low).max()
    is_near = ((points[:, :2] >= low - slack) & (points[:, :2] <= high + slack)).all(axis=1)
    return np.asarray(is_near | (is_near.mean() < LEAST_INDOORS))


def long_section(points: Points, shown: Mask) -> Panel:
    """Upright, through the middle and along the longest direction of points with z up."""
    offsets = points[:, :2] - np.median(points[shown, :2], axis=0)
    distances = np.hypot(*offsets.T)
    bulk = offsets[distances <= np.quantile(distances[shown], 0.98)]
    across = np.linalg.eigh(bulk.T @ bulk)[1][:, 0]
    depths = offsets @ across
    low, middle, high = np.quantile(depths[shown], [0.01, 0.5, 0.99], method="nearest")
    rows = np.abs(depths - middle) <= SECTION_WIDTH * (high - low)
    return Panel(rows & shown, np.append(across, 0), "section")
