"""The table of scene generators that a recipe can name."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.random import Generator

from mccli.cloud import PointCloud
from mccli.synthetic.indoors.scans import building_scan
from mccli.synthetic.outdoors import sites
from mccli.synthetic.props import Props as Props
from mccli.synthetic.street import rig_scan, street_scan


@dataclass(frozen=True)
class SceneGenerator:
    scan: Callable[[Generator, Props], PointCloud]  # in metres, with z up and a named `label`
    needs: tuple[str, ...]  # labels that a data set must have for these scans to be of use to it


GENERATORS = {
    "building": SceneGenerator(building_scan, ("floor", "wall", "ceiling")),
    "street": SceneGenerator(lambda rng, props: street_scan(rng), ("road", "building")),
    "street-rig": SceneGenerator(lambda rng, props: rig_scan(rng), ("road", "building")),
    "estate": SceneGenerator(sites.estate, ("ground", "building")),
    "village": SceneGenerator(sites.village, ("ground", "building")),
    "quarry": SceneGenerator(sites.quarry, ("ground",)),
    "forest": SceneGenerator(sites.forest, ("ground", "vegetation")),
    "corridor": SceneGenerator(sites.corridor, ("ground", "wire")),
}
