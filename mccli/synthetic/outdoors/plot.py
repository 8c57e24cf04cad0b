"""A site being laid out: its land, and the solids and loose points that stand on it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from mccli.geometry import Points
from mccli.synthetic import things
from mccli.synthetic.draws import log_uniform, waves
from mccli.synthetic.outdoors import plants
from mccli.synthetic.outdoors.halls import hall
from mccli.synthetic.outdoors.land import Land
from mccli.synthetic.outdoors.power_lines import power_line
from mccli.synthetic.props import Props
from mccli.synthetic.solids import Pieces, box, moved, placed

DENSE_PULSES, SPARSE_PULSES = 90_000, 50_000
SPARSEST = 0.22  # pulses a square metre


@dataclass(frozen=True)
class Coverage:
    """A large site is surveyed densely in one square alone, which keeps its scan small."""

    sensor: str  # "airborne", "photogrammetry" or "terrestrial"
    density: float  # pulses a square metre in that square
    side: float  # of the site
    focus: Points  # where the square lies, from -1 to 1 of the room that it has

    @property
    def dense_side(self) -> float:
        return min(self.side, float(np.sqrt(DENSE_PULSES / self.density)))

    @property
    def middle(self) -> Points:
        return self.focus * (self.side - self.dense_side) / 2

    @property
    def sparse_density(self) -> float:
        return min(self.density, max(SPARSE_PULSES / self.side**2, SPARSEST))

    def density_at(self, place: Points) -> float:
        is_dense = np.abs(place[:2] - self.middle).max() < self.dense_side / 2 + 3
        return self.density if is_dense or self.sensor == "terrestrial" else self.sparse_density


@dataclass
class Plot:
    land: Land
    coverage: Coverage
    props: Props
    rng: Generator
    solids: list[tuple[str, Points]] = field(default_factory=list)  # triangles
    loose: list[tuple[str, Points]] = field(default_factory=list)  # points
    rockiness: float = 0.0  # how rough its steep ground is, from 0 to 1

    def __post_init__(self) -> None:
        self.built = np.zeros(self.land.heights.shape)

    def free_spots(self, count: float, clumped: bool = False) -> Iterator[Points]:
        """At most so many places on the ground, off buildings and faces."""
        places = self.rng.uniform(-0.5, 0.5, (int(count), 2)) * self.land.side
        is_free = self.land.lookup(self.built + (self.land.gradients() > 1.5), places) < 0.2
        if clumped:
            is_free &= waves(places, log_uniform(20, 200, self.rng), self.rng) > self.rng.uniform(
                -1, 1
            )
        return iter(self.land.on_ground(places[is_free]))

    def _build(self, pieces: Pieces, foot: Points, halves: Points, heading: float) -> None:
        self.built[self.land.outside(foot[:2], halves, heading) < 1.5] = 1
        self.solids += placed(pieces, foot, heading)

    def add_hall(self, middle: Points, halves: Points, heading: float) -> None:
        """On a level pad, unless another building is in the way."""
        outside = self.land.outside(middle, halves, heading)
        if self.built[outside < 3].any():
            return
        before = self.land.heights
        level = self.land.add_pad(outside - log_uniform(2, 40, self.rng), self.rng)
        self.land.heights = np.where(self.built > 0, before, self.land.heights)
        level = max(level, self.land.heights[outside < 3].max(initial=level) - 1)
        self._build(hall(halves, self.rng), np.array([*middle, level]), halves, heading)

    def add_houses(self, count: float, heading: float) -> None:
        """Some have wings, or stand in a row."""
        rng = self.rng
        for spot in self.free_spots(count, clumped=True):
            height = log_uniform(2.6, 9 if rng.random() < 0.8 else 28, rng)
            for wing in range(rng.integers(1, 4)):
                length, depth = log_uniform(7, 35, rng), rng.uniform(5, 14)
                turn = heading + np.pi / 2 * rng.integers(4) + rng.normal(0, 0.05)
                foot = self.land.on_ground(spot[:2] + wing * rng.normal(0, 5, 2))
                around = self.land.on_ground(foot[:2] + rng.uniform(-0.4, 0.4, (8, 2)) * length)
                foot[2] = np.quantile(around[:, 2], 0.8)
                house = [*things.building(length, depth, height * rng.uniform(0.8, 1.2), rng)]
                house.append(("building", box(0, depth / 2, -12, 0, length / 2, depth / 2)))
                centred = placed(house, (0, -depth / 2, 0))
                self._build(centred, foot, np.array([length, depth]) / 2, turn)

    def add_vehicles(self, rows: float, heading: float) -> None:
        for spot in self.free_spots(rows):
            for place in range(self.rng.geometric(0.3)):
                foot = self.land.on_ground(moved(np.array([0, 2.7 * place, 0]), spot, heading)[:2])
                car = (("other", triangles) for _, triangles in things.vehicle(self.rng))
                self.solids += placed(car, foot, heading)

    def add_walls(self, count: float, heading: float) -> None:
        rng = self.rng
        for spot in self.free_spots(count):
            wall = box(0, 0, -2, rng.uniform(0.9, 2.4), rng.uniform(3, 15), rng.uniform(0.05, 0.3))
            self.solids += placed([("other", wall)], spot, heading + np.pi / 2 * rng.integers(2))

    def add_tree(self, foot: Points, layers: float = 1) -> None:
        """`layers` is how many times as many points it has as the ground that it covers."""
        rng, from_above = self.rng, self.coverage.sensor != "terrestrial"
        density = self.coverage.density_at(foot) * layers * rng.uniform(0.9, 2 if from_above else 4)
        kind = "tree-airborne" if from_above and density < 60 and rng.random() < 0.7 else "tree"
        points = plants.tree(self.props.get(kind, ()), density, from_above, rng)
        self.loose.append(("vegetation", moved(points, foot, rng.uniform(0, 7))))

    def add_plants(self, trees: float, shrubs: float) -> None:
        for spot in self.free_spots(trees, clumped=True):
            self.add_tree(spot)
        for spot in self.free_spots(shrubs, clumped=True):
            points = plants.shrub(self.coverage.density_at(spot), self.rng)
            points = moved(points, (*spot[:2], 0), self.rng.uniform(0, 7))
            points[:, 2] += self.land.lookup(self.land.heights, points[:, :2])
            self.loose.append(("vegetation", points))

    def add_power_line(self) -> None:
        spacing = self.coverage.density**-0.5
        self.loose += power_line(self.land, self.props.get("pylon", ()), spacing, self.rng)
