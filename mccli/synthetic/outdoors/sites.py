"""The kinds of outdoor site. Each function lays one out at random and surveys it."""

import numpy as np
from numpy.random import Generator

from mccli.cloud import PointCloud
from mccli.synthetic.draws import log_uniform
from mccli.synthetic.outdoors.land import Land
from mccli.synthetic.outdoors.plot import Coverage, Plot
from mccli.synthetic.outdoors.surveys import survey
from mccli.synthetic.props import Props

# Points a square metre.
DENSITIES = {"airborne": (0.5, 40), "photogrammetry": (2, 50), "terrestrial": (15, 80)}


def _plot(side: float, cells: int, sensor: str, props: Props, rng: Generator) -> Plot:
    least, most = DENSITIES[sensor]
    density = log_uniform(min(max(least, 20_000 / side**2), most), most, rng)
    coverage = Coverage(sensor, density, side, rng.triangular(-1, 0, 1, 2))
    return Plot(Land(side, cells), coverage, props, rng)


def _sensor(airborne: float, photogrammetry: float, rng: Generator) -> str:
    """With these chances, and otherwise terrestrial."""
    return list(DENSITIES)[np.searchsorted([airborne, airborne + photogrammetry], rng.random())]


def estate(
    rng: Generator, props: Props, width: float | None = None, gradient: float | None = None
) -> PointCloud:
    """Around one hall, whose longer side is `width`, on hills of about this `gradient`."""
    width = width or log_uniform(50, 550, rng)
    plot = _plot(width * rng.uniform(1.15, 1.5) + 70, 110, _sensor(0.7, 0.3, rng), props, rng)
    side, heading = plot.land.side, rng.uniform(0, np.pi)
    plot.land.add_hills(log_uniform(0.004, 0.15, rng) if gradient is None else gradient, rng)
    plot.add_hall(
        rng.normal(0, 0.03 * side, 2), width / 2 * np.array([1, rng.uniform(0.45, 1)]), heading
    )
    for _ in range(rng.integers(14)):
        halves = log_uniform(10, 60, rng) * np.array([1, rng.uniform(0.3, 1)])
        plot.add_hall(rng.uniform(-0.5, 0.5, 2) * side, halves, heading + rng.normal(0, 0.1))
    plot.add_houses(rng.uniform(0, side / 8), heading)
    plot.add_vehicles(rng.uniform(0, 30), heading)
    plot.add_plants(rng.uniform(0, 4 * side), rng.uniform(0, side / 2))
    return survey(plot)


def village(rng: Generator, props: Props) -> PointCloud:
    """Houses, walls and fields, mostly on terraces."""
    sensor = _sensor(0.35, 0.47, rng)
    side = rng.uniform(35, 65) if sensor == "terrestrial" else log_uniform(100, 280, rng)
    plot, heading = _plot(side, 170, sensor, props, rng), rng.uniform(0, np.pi)
    plot.land.add_hills(log_uniform(0.02, 0.4, rng), rng)
    if rng.random() < 0.8:
        plot.land.add_terraces(log_uniform(12, 80, rng), heading, rng)
    hectares = side**2 / 1e4
    plot.add_houses(3 + min(hectares * rng.uniform(2, 25), 70), heading)
    plot.add_walls(hectares * rng.uniform(0, 10), heading)
    plot.add_vehicles(min(hectares * rng.uniform(0, 8), 20), heading)
    plot.add_plants(hectares * log_uniform(20, 200, rng), hectares * log_uniform(10, 100, rng))
    if rng.random() < 0.3:
        plot.add_power_line()
    return survey(plot)


def quarry(rng: Generator, props: Props) -> PointCloud:
    """A quarry or a cliff, a rocky mountainside, or a yard of stockpiles."""
    sensor, kind = _sensor(0.3, 0.3, rng), rng.random()
    side = rng.uniform(40, 90) if sensor == "terrestrial" else log_uniform(70, 400, rng)
    plot = _plot(side, 170, sensor, props, rng)
    plot.rockiness = rng.uniform(0.15, 1)
    plot.land.add_hills(rng.uniform(0.3, 1) if kind < 0.15 else log_uniform(0.01, 0.2, rng), rng)
    if kind < 0.85:
        plot.land.add_benches(rng)
    for _ in range(rng.poisson(1 if kind < 0.85 else 9)):
        plot.land.add_stockpile(rng)
    if rng.random() < 0.2:
        plot.add_vehicles(4, rng.uniform(0, np.pi))
    if rng.random() < 0.75:
        plot.add_plants(side * log_uniform(0.03, 1, rng), side * log_uniform(0.3, 6, rng))
    return survey(plot)


def forest(rng: Generator, props: Props) -> PointCloud:
    """A plot scanned from the ground or by a low drone, or one tree on its patch of ground."""
    side = log_uniform(5, 36, rng)
    plot = _plot(side, 40, _sensor(0.15, 0, rng), props, rng)
    plot.rockiness = rng.uniform(0, 0.6)
    plot.land.add_hills(log_uniform(0.03, 0.5, rng), rng)
    layers = log_uniform(1, 12, rng)
    plot.add_tree(plot.land.on_ground(rng.normal(0, 0.1 * side, 2)), layers)
    for spot in plot.free_spots(min(side**2 / log_uniform(15, 70, rng), 30)):
        plot.add_tree(spot, layers)
    plot.add_plants(0, side**2 * log_uniform(0.002, 0.06, rng))
    return survey(plot)


def corridor(rng: Generator, props: Props) -> PointCloud:
    """Power lines over fields and woods."""
    side = log_uniform(40, 200, rng)
    plot = _plot(side, 80, _sensor(0.85, 0.05, rng), props, rng)
    plot.land.add_hills(log_uniform(0.02, 0.4, rng), rng)
    plot.add_houses(rng.poisson(1.5), rng.uniform(0, np.pi))
    plot.add_plants(min(side**2 * log_uniform(0.001, 0.02, rng), 300), side * rng.uniform(0, 2))
    for _ in range(rng.integers(2, 5)):
        plot.add_power_line()
    return survey(plot)
