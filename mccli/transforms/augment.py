"""Random changes that stand for how real scans differ: sampling, pose, noise and colour."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mccli import ext
from mccli.cloud import COLOR_FIELDS, Column, PointCloud
from mccli.datasets.dataset import Example
from mccli.geometry import Points, diagonal, rotation, to_z_up
from mccli.sampling import authors, protocols
from mccli.sampling.mesh import sample_surface

FEWEST_SURVIVORS = 32
# The paper draws each protocol's points from about ten times as many.
MESH_POOL = 10
MESH_SCENE_POINTS = 400_000


def happens(share: float, rng: Generator) -> bool:
    """A change that is switched off draws nothing, so other recipes' runs stay as they were."""
    return share > 0 and rng.random() < share


def from_mesh(example: Example, count: int, rng: Generator) -> Example:
    """Points with true normals if the example is a mesh, and otherwise the example itself."""
    if example.faces is None:
        return example
    fields: dict[str, Column] = {} if example.labels is None else {"label": example.labels}
    if example.colors is not None:
        fields |= zip(COLOR_FIELDS, example.colors.T, strict=True)
    cloud = sample_surface(PointCloud(example.points, fields, example.faces), count, rng)
    points, labels = cloud.xyz.astype(np.float32), cloud.fields.get("label")
    surface = Example(example.name, example.group, points, labels, cloud.colors, cloud.normals)
    return replace(surface, merged=example.merged)


def under_protocol(
    example: Example, protocol: str, rng: Generator, most: int | None, sampling: str = "random"
) -> Example:
    """At most `most` survivors. A view that leaves next to nothing, as of a sheet, is redrawn."""
    for _ in range(8):
        view = protocols.choose_view(None, rng)
        chance = protocols.chances(protocol, example.surface, view, sampling)
        rows = protocols.survivors(chance, rng)
        if len(rows) >= min(FEWEST_SURVIVORS, len(chance)):
            break
    else:
        rows, chance = np.arange(len(chance)), np.ones(len(chance))
    if most is None or len(rows) <= most:
        return example.rows(rows)
    if sampling == "authors":
        return example.rows(authors.first_survivors(example.surface, chance, rng, most))
    return example.rows(np.sort(rng.choice(rows, most, replace=False, shuffle=False)))


def drop_points(example: Example, keep: float, rng: Generator) -> Example:
    rows = np.flatnonzero(rng.random(len(example.points)) < keep)
    return example.rows(rows) if FEWEST_SURVIVORS <= len(rows) < len(example.points) else example


def transformed(example: Example, matrix: Points) -> Example:
    """The example under a rotation, perhaps with a mirroring and an even scaling."""
    matrix = matrix.astype(np.float32)
    normals = None if example.normals is None else example.normals @ matrix.T
    return replace(example, points=example.points @ matrix.T, normals=normals)


def any_heading(up: str, rng: Generator) -> Points:
    """Turns data whose up axis is `up` to z up, at a random heading."""
    return rotation((0, 0, 1), rng.uniform(0, 2 * np.pi)) @ to_z_up(up)


def distortion(up: str, stretch: float, tilt_degrees: float, rng: Generator) -> Points:
    """To z up: stretched, mirrored half the time, at any heading, and sometimes tilted."""
    scales = np.exp(rng.uniform(-stretch, stretch, 3))
    mirror = np.diag([rng.choice((-1, 1)), 1, 1])
    matrix = any_heading("z", rng) @ mirror @ to_z_up(up) @ np.diag(scales)
    if rng.random() < 0.25:
        matrix = (
            rotation((*rng.normal(size=2), 0), np.radians(rng.normal() * tilt_degrees)) @ matrix
        )
    return np.asarray(matrix, np.float32)


def wrong_up(rng: Generator) -> str:
    """An axis to mistake for up, in data that has z up."""
    return ("y", "y", "y", "-z")[rng.integers(4)]


def some_rows(size: int, most: int, rng: Generator) -> NDArray[np.intp]:
    return np.sort(rng.choice(size, min(size, most), replace=False, shuffle=False))


def noisy(points: Points, deviation: float, rng: Generator) -> Points:
    return points + np.float32(deviation) * rng.standard_normal(points.shape, np.float32)


def maybe_noisy(points: Points, most: float, rng: Generator) -> Points:
    """A third of clouds get noise, of up to `most` of their diagonal."""
    if most == 0 or rng.random() > 1 / 3:
        return points
    return noisy(points, rng.uniform(0, most) * diagonal(points), rng)


def relit(colors: Points | None, rng: Generator) -> Points | None:
    """Colours under another light and camera, or none, as many scans have."""
    if colors is None or rng.random() < 0.25:
        return None
    gain = np.exp(rng.normal(0, 0.15) + rng.normal(0, 0.04, 3)).astype(np.float32)
    return np.asarray(np.clip(colors * gain + np.float32(rng.normal(0, 0.04)), 0, 1))


def at_spacing(example: Example, spacing: float, rng: Generator) -> Example:
    """A scene thinned as prediction thins it, in an order that is kind to the cache."""
    example = from_mesh(example, MESH_SCENE_POINTS, rng)
    example = example.rows(np.flatnonzero(ext.poisson_disk(example.points, spacing)))
    return example.rows(ext.spatial_order(example.points).astype(np.intp))
