"""Surveys a plot: by airborne LiDAR, by photogrammetry, or from tripods and backpacks."""

import numpy as np
from numpy.random import Generator

from mccli import ext
from mccli.cloud import Column, Metadata, PointCloud
from mccli.geometry import Points, unit_rows
from mccli.synthetic import scanners
from mccli.synthetic.draws import log_uniform, waves
from mccli.synthetic.outdoors.plot import Plot
from mccli.synthetic.solids import World, surface_points

LABELS = ("ground", "vegetation", "building", "other", "noise", "wire", "tower")
GROUND, VEGETATION, BUILDING, OTHER, NOISE, WIRE, TOWER = range(len(LABELS))
MOST_TERRESTRIAL_PULSES = 220_000


def _from_above(plot: Plot, spread: float, rng: Generator) -> scanners.Rays:
    """`spread` is how far the rays lean, as a gradient."""
    cover = plot.coverage
    places = rng.uniform(-0.5, 0.5, (int(cover.density * cover.dense_side**2), 2))
    around = rng.uniform(-0.5, 0.5, (int(cover.sparse_density * cover.side**2), 2)) * cover.side
    around = around[np.abs(around - cover.middle).max(axis=1) > cover.dense_side / 2]
    targets = plot.land.on_ground(
        np.concatenate([places * cover.dense_side + cover.middle, around])
    )
    flights = rng.normal(0, spread, (rng.integers(1, 4) if spread < 0.3 else 30, 3)) * (1, 1, 0)
    directions = unit_rows(flights - (0, 0, 1))[rng.integers(len(flights), size=len(targets))]
    return targets - 150 * directions, directions


def _from_stations(plot: Plot, world: World, rng: Generator) -> scanners.Rays:
    """Aimed evenly at the surfaces, as a scan is once it has been thinned."""
    count = int(rng.integers(3, 9)) if rng.random() < 0.6 else 40
    stations = np.array(
        [plot.land.on_ground(np.full(2, 0.45 * plot.land.side)), *plot.free_spots(count)]
    )
    pulses = min(int(2 * plot.coverage.density * plot.land.side**2), MOST_TERRESTRIAL_PULSES)
    targets = surface_points(world.triangles, pulses, rng)
    choices = min(3, len(stations))
    nearest = ext.KdTree(stations).nearest(targets, choices)[0]
    origins = stations[nearest[np.arange(pulses), rng.integers(choices, size=pulses)]]
    origins[:, 2] += rng.uniform(1.5, 2.5)
    return origins, unit_rows(targets - origins)


def _roughen(plot: Plot, points: Points, rng: Generator) -> None:
    """Gives bare ground what its mesh is too coarse for: rock, furrows, clods and grass."""
    flat = points[:, :2].astype(np.float32)
    if plot.rockiness:
        steepness = np.clip(
            plot.land.lookup(plot.land.gradients(), flat), rng.uniform(0.05, 0.5), 1.2
        )
        blockiness, stretch = log_uniform(0.5, 4, rng), (1, 1, log_uniform(0.4, 2.5, rng))
        for length in (14, 5, 1.8, 0.7):
            size = plot.rockiness * rng.uniform(0.03, 0.11) * length * steepness
            places = (points * stretch).astype(np.float32)
            for axis, share in enumerate((1, 1, 0.6)):  # sideways too, which makes overhangs
                points[:, axis] += share * size * np.tanh(blockiness * waves(places, length, rng))
    in_field = waves(flat, log_uniform(40, 200, rng), rng) > rng.uniform(0, 2.5)
    furrows = np.sin(flat @ rng.normal(0, 3, 2)) + waves(flat, 1.2, rng) * rng.random()
    points[:, 2] += in_field * log_uniform(0.03, 0.18, rng) * furrows
    grass = log_uniform(0.005, 0.07, rng) + 0.1 * plot.rockiness * rng.random()
    patches = np.clip(waves(flat, log_uniform(5, 60, rng), rng) + 0.5, 0, 1.5)[:, None]
    points += grass * patches * rng.standard_normal(points.shape, np.float32)


def _under_canopy(points: Points, labels: Column, cell: float) -> Points:
    """How far each point lies below the highest plant of its cell."""
    i, j = ((points[:, :2] - points[:, :2].min(axis=0)) / cell).astype(np.intp).T
    cells, is_plant = i * (j.max() + 1) + j, labels == VEGETATION
    tops = np.full(cells.max() + 1, -np.inf)
    np.maximum.at(tops, cells[is_plant], points[is_plant, 2])
    return np.asarray(tops[cells] - points[:, 2])


def _cloud(points: Points, labels: Column, **fields: Column) -> PointCloud:
    metadata = Metadata(label_names=dict(enumerate(LABELS)))
    return PointCloud(points, {"label": labels.astype(np.int32), **fields}, None, metadata)


def _with_returns(points: Points, labels: Column, depths: Points, rng: Generator) -> PointCloud:
    """Plants and wires split a pulse, and stop some before they reach the ground."""
    is_thin = np.isin(labels, (VEGETATION, WIRE, TOWER))
    splits, chances = rng.uniform(0.3, 0.9), rng.random((4, len(points)))
    numbers = 1 + (depths > 1.5) * (chances[0] < splits) * (1 + (chances[1] < 0.3))
    counts = numbers + (chances[2] < np.where(is_thin, splits, 0.01))
    cloud = _cloud(
        points,
        labels,
        return_number=numbers.astype(np.uint8),
        number_of_returns=counts.astype(np.uint8),
    )
    return cloud.select(is_thin | (depths < 1) | (chances[3] < rng.uniform(0.15, 0.8)))


def _matched(points: Points, labels: Column, depths: Points, rng: Generator) -> PointCloud:
    """As image matching gives it: a skin with melted edges, holes, and a few blobs in the air."""
    is_seen = depths < np.where(labels == VEGETATION, log_uniform(0.7, 5, rng), 1)
    is_seen &= waves(points, log_uniform(6, 40, rng), rng) < rng.uniform(1.2, 3) - (labels >= WIRE)
    points, labels = points[is_seen], labels[is_seen]
    local = points.astype(np.float32)
    rows = ext.KdTree(local).nearest(local, int(rng.integers(4, 9)))[0]
    points += rng.uniform(0.4, 1) * (local[rows.T].mean(axis=0) - points)
    points[:, 2] += log_uniform(0.01, 0.08, rng) * waves(local, log_uniform(1, 6, rng), rng)
    middles = rng.choice(points, rng.integers(6))
    middles[:, 2] += rng.uniform(15, 40, len(middles))
    blobs = np.repeat(middles, rng.integers(5, 60, len(middles)), axis=0)
    blobs += rng.normal(0, 0.4, blobs.shape)
    return _cloud(np.concatenate([points, blobs]), np.append(labels, np.full(len(blobs), NOISE)))


def survey(plot: Plot) -> PointCloud:
    """In metres with z up, and with `label`."""
    rng, sensor = plot.rng, plot.coverage.sensor
    world = World([("ground", plot.land.triangles()), *plot.solids])
    if sensor == "terrestrial":
        rays = _from_stations(plot, world, rng)
    else:
        rays = _from_above(plot, 0.15 if sensor == "airborne" else rng.uniform(0.2, 0.6), rng)
    hits = scanners.scan(world, rays, log_uniform(0.008, 0.05, rng), np.inf, rng)
    points, labels = hits.xyz, np.array([LABELS.index(name) for name in world.names])[hits["label"]]
    ground = points[labels == GROUND]
    _roughen(plot, ground, rng)
    points[labels == GROUND] = ground
    if rng.random() < 0.3:  # stations or strips that disagree
        points[rng.random(len(points)) < 0.4] += rng.normal(0, 0.06, 3)

    points = np.concatenate([points, *(own for _, own in plot.loose)])
    labels = np.concatenate(
        [labels, *(np.full(len(own), LABELS.index(name)) for name, own in plot.loose)]
    )
    is_kept = np.abs(points[:, :2]).max(axis=1) < plot.land.side / 2
    is_kept &= (labels == GROUND) | (
        points[:, 2] > plot.land.lookup(plot.land.heights, points[:, :2])
    )
    points, labels = points[is_kept], labels[is_kept]
    if sensor == "terrestrial":
        return _cloud(points, labels)
    depths = _under_canopy(points, labels, max(0.6, 1.5 * plot.coverage.density**-0.5))
    return (_with_returns if sensor == "airborne" else _matched)(points, labels, depths, rng)
