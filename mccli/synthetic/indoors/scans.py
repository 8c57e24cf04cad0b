"""A generated building as tripods, spinning sensors, SLAM rigs and depth cameras record it."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.random import Generator

from mccli import ext
from mccli.cloud import COLOR_FIELDS, Column, Metadata, PointCloud
from mccli.geometry import Points, rotation, unit_rows
from mccli.synthetic.indoors.building import Building
from mccli.synthetic.indoors.furniture import Part
from mccli.synthetic.solids import World

SCANNERS = {"tripods": 0.32, "walk": 0.24, "slam": 0.16, "sweep": 0.24, "camera": 0.04}
RAYS = 260_000  # of a whole survey
STRUCTURE = ("floor", "wall", "ceiling", "door", "window")


def _directions(elevations: Points, headings: Points) -> Points:
    level = np.cos(elevations)
    rays = level * np.cos(headings), level * np.sin(headings), np.sin(elevations) + 0 * headings
    return np.stack(rays, axis=-1).reshape(-1, 3)


def _stations(
    building: Building, count: int, heights: tuple[float, float], rng: Generator
) -> Points:
    """Spread over the storeys in turn."""
    stations = []
    for number in range(count):
        storey = building.storeys[number % len(building.storeys)]
        place = storey.area.middle + rng.uniform(-0.42, 0.42, 2) * storey.area.sides
        stations.append((*place, storey.level + rng.uniform(*heights)))
    return np.array(stations)


def _tripods(building: Building, rng: Generator) -> tuple[Points, Points]:
    count = len(building.storeys) * int(rng.choice([1, 1, 2, 4, 6]))
    step = np.sqrt(2 * np.pi * 2.6 * count / RAYS)
    grid = np.arange(-1.05, np.pi / 2, step)[:, None], np.arange(0, 2 * np.pi, step)
    return _stations(building, count, (1, 1.9), rng), _directions(*grid)[None]


def _walk(building: Building, is_robot: bool, rng: Generator) -> tuple[Points, Points]:
    """A robot's sensor is low, and sees only a band about the horizon."""
    count, low = 48, rng.uniform(0.2, 0.9) if is_robot else 1.2
    band = rng.uniform(0.25, 0.7) if is_robot else 1
    rises = rng.uniform(-band, band, (count, RAYS // count // (1 + is_robot)))
    directions = _directions(np.arcsin(rises), rng.uniform(0, 2 * np.pi, rises.shape))
    return _stations(building, count, (low, low + 0.1), rng), directions.reshape(count, -1, 3)


def _sweep(building: Building, rng: Generator) -> tuple[Points, Points]:
    rings = int(rng.choice([16, 16, 32, 32, 64, 128]))
    low, high = [(-15, 15), (-15, 15), (-25, 15), (-22, 22), (-45, 45), (-7, 52)][rng.integers(6)]
    places = np.linspace(-1, 1, rings)
    if rng.random() < 0.3:  # crowded about the horizon
        places = 0.25 * places + 0.75 * places**5
    elevations = np.radians(np.where(places < 0, -low, high) * places)
    sector = 2 * np.pi if rng.random() < 0.7 else rng.uniform(1.7, 4.5)
    headings = rng.uniform(0, 7) + np.arange(0, sector, 2 * np.pi / min(1800, 100_000 / rings))
    lean = rotation((*rng.normal(size=2), 0), rng.normal(0, 0.03))
    heights = (0.08, 0.5) if rng.random() < 0.35 else (0.5, 2)
    return _stations(building, 1, heights, rng), (
        _directions(elevations[:, None], headings) @ lean
    )[None]


def _camera(building: Building, rng: Generator) -> tuple[Points, Points]:
    station = _stations(building, 1, (1, 1.7), rng)
    x, y = (building.storeys[0].area.middle - station[0, :2]).tolist()
    across, up = np.meshgrid(np.linspace(-0.6, 0.6, 280), np.linspace(-0.45, 0.45, 210))
    rays = unit_rows(np.column_stack([np.ones(up.size), across.ravel(), up.ravel()]))
    turn = rotation((0, 0, 1), np.arctan2(y, x)) @ rotation((0, 1, 0), rng.uniform(-0.1, 0.5))
    return station, (rays @ turn.T)[None]


def _paint(parts: list[Part], rng: Generator) -> Points:
    """Each triangle's colour. Parts of one label mostly share theirs."""

    def color() -> Points:
        return rng.uniform(0.15, 0.9) + rng.normal(0, rng.choice([0.02, 0.03, 0.12]), 3)

    usual = {name: color() for name in sorted({part.name for part in parts})}
    painted = []
    for part in parts:
        own = usual[part.name] if rng.random() < (0.3 if part.name == "other" else 0.8) else color()
        painted.append(
            np.tile(own, (len(part.triangles), 1)) if part.colors is None else part.colors
        )
    return np.concatenate(painted)


def _waves(points: Points, length: float, rng: Generator) -> Points:
    """Smooth noise of about unit variance."""
    phases = points.astype(np.float32) @ rng.normal(0, 1 / length, (3, 6)).astype(np.float32)
    return np.asarray(np.sin(phases + rng.uniform(0, 7, 6).astype(np.float32)).sum(axis=1) / 1.7)


def _delivered(cloud: PointCloud, building: Building, rng: Generator) -> PointCloud:
    """With holes, and perhaps cropped, without its top ceiling, or over a shiny floor."""
    xyz, top = cloud.xyz, building.storeys[-1]
    keep = _waves(xyz, 0.8, rng) < rng.uniform(1.2, 4)
    if rng.random() < 0.55:
        around = top.area.shrunk(-rng.uniform(0.3, 3))
        keep &= (np.abs(xyz[:, :2] - around.middle) < around.sides / 2).all(axis=1)
    if rng.random() < 0.12:
        keep &= xyz[:, 2] < top.level + top.height * rng.uniform(0.6, 0.95)
    rows = np.flatnonzero(keep) if keep.sum() > 2000 else np.arange(len(xyz))
    if rng.random() > 0.15:
        return cloud.select(rows)
    above = rows[(xyz[rows, 2] > 0.2) & (_waves(xyz[rows], 2, rng) > 0)]
    ghosts = above[rng.random(len(above)) < rng.uniform(0.01, 0.15)]
    cloud = cloud.select(np.concatenate([rows, ghosts]))
    cloud.xyz[len(rows) :, 2] *= -1
    cloud["label"][len(rows) :] = list(cloud.metadata.label_names.values()).index("other")
    return cloud


def building_scan(
    rng: Generator, props: Mapping[str, Sequence[PointCloud]] | None = None, scanner: str = ""
) -> PointCloud:
    """With z up, `label`, and mostly colours. A sweep or a camera's view is from the origin."""
    scanner = scanner or rng.choice(list(SCANNERS), p=list(SCANNERS.values()))
    kinds = [[p for p in kind if p.xyz[:, 2].min() < 0.2] for kind in (props or {}).values()]
    standing = [kind[row] for kind in kinds if kind for row in rng.integers(len(kind), size=12)]
    is_one_view = scanner in ("sweep", "camera")
    building = Building(standing, rng, 1 if is_one_view else 3)
    world = World(
        [("other", np.zeros((1, 3, 3))), *((p.name, p.triangles) for p in building.parts)]
    )
    if scanner in ("walk", "slam"):
        stations, directions = _walk(building, scanner == "slam" and rng.random() < 0.6, rng)
    else:
        stations, directions = {"tripods": _tripods, "sweep": _sweep, "camera": _camera}[scanner](
            building, rng
        )
    origins, directions = np.broadcast_arrays(stations[:, None], directions)
    station_of_ray = np.repeat(np.arange(len(stations)), origins.shape[1])
    origins, directions = origins.reshape(-1, 3), directions.reshape(-1, 3)
    distances, hits = ext.cast_rays(world.triangles, origins, directions)
    # A station that sees little of the building itself stands inside a car or a cupboard.
    is_built = np.isin(world.names, STRUCTURE)[world.labels[hits]].reshape(len(stations), -1)
    is_seen = (distances > 0.3) & (distances < (9 if scanner == "camera" else 60))
    rows = np.flatnonzero(is_seen & (is_built.mean(axis=1) > 0.25)[station_of_ray])
    if len(rows) < 5000:
        return building_scan(rng, props, scanner)

    noise = {"slam": 0.045, "sweep": 0.025}.get(scanner, 0.012) * rng.uniform(0.1, 1)
    xyz = (
        origins[rows]
        + (distances[rows] + rng.normal(0, noise, len(rows)))[:, None] * directions[rows]
    )
    if scanner == "slam":  # whose poses disagree, which thickens every surface
        xyz += rng.normal(0, 0.8 * noise, stations.shape)[station_of_ray[rows]]
    xyz[:, 2] += rng.uniform(0, 0.015) * _waves(xyz, 2, rng)
    fields: dict[str, Column] = {"label": world.labels[hits[rows]]}
    if scanner not in ("sweep", "slam") and rng.random() < 0.8:
        light = 1 + 0.12 * _waves(xyz, 1.5, rng) + rng.uniform(0, 0.12) * _waves(xyz, 0.1, rng)
        colors = (_paint(building.parts, rng)[hits[rows] - 1] * light[:, None]).clip(0, 1)
        if rng.random() < 0.2:  # where the camera saw nothing
            colors[_waves(xyz, 3, rng) > 0.5] = rng.integers(2)
        fields |= zip(COLOR_FIELDS, colors.astype(np.float32).T, strict=True)
    cloud = PointCloud(xyz, fields, None, Metadata(label_names=dict(enumerate(world.names))))
    if is_one_view:
        cloud.xyz[:] -= stations[0]
        return cloud
    cloud = _delivered(cloud, building, rng)
    spacing = rng.uniform(0.05, 0.1) if scanner == "slam" else rng.uniform(0.02, 0.06)
    return cloud.select(ext.poisson_disk(cloud.xyz.astype(np.float32), spacing))
