"""The table of scene generators that a recipe can name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from numpy.random import Generator

from mccli.cloud import PointCloud
from mccli.synthetic.indoors.scans import building_scan
from mccli.synthetic.street import street_scan

# Real things to stand in a generated scene, by kind. Each has z up, `label` and the labels' names.
# Any kind may be missing.
Props: TypeAlias = Mapping[str, Sequence[PointCloud]]


@dataclass(frozen=True)
class SceneGenerator:
    scan: Callable[[Generator, Props], PointCloud]  # in metres, with z up and a named `label`
    needs: tuple[str, ...]  # labels that a data set must have for these scans to be of use to it


GENERATORS = {
    "building": SceneGenerator(building_scan, ("floor", "wall", "ceiling")),
    "street": SceneGenerator(lambda rng, props: street_scan(rng), ("road", "building")),
}
