"""Points drawn from a mesh's surface, evenly by area."""

from dataclasses import replace

import numpy as np

from mccli.cloud import COLOR_SPELLINGS, NORMAL_FIELDS, NORMAL_SPELLINGS, Column, PointCloud
from mccli.errors import CloudError
from mccli.geometry import Points, unit_rows

MOST_MESH_POINTS = 50_000_000


def _area_vectors(mesh: PointCloud) -> tuple[Points, Points]:
    """Each triangle's normal times twice its area, and the area itself."""
    assert mesh.faces is not None
    a, b, c = (mesh.xyz[corner] for corner in mesh.faces.T)
    with np.errstate(invalid="ignore", over="ignore"):
        vectors = np.cross(b - a, c - a)
        return vectors, np.nan_to_num(np.linalg.norm(vectors, axis=1) / 2, posinf=0)


def surface_area(mesh: PointCloud) -> float:
    return float(_area_vectors(mesh)[1].sum())


def sample_surface(mesh: PointCloud, count: int, rng: np.random.Generator) -> PointCloud:
    """Draw points with their triangles' normals.

    Colours and fractional fields are interpolated. Other fields come from the nearest corner.
    """
    assert mesh.faces is not None
    if count > MOST_MESH_POINTS:
        raise CloudError(f"that needs more than the limit of {MOST_MESH_POINTS:,} surface points")
    vectors, areas = _area_vectors(mesh)
    if not areas.sum() > 0:
        raise CloudError("the mesh's faces have no area")
    triangles = rng.permutation(
        np.repeat(np.arange(len(areas)), rng.multinomial(count, areas / areas.sum()))
    )
    corners = mesh.faces[triangles]
    root, along = np.sqrt(rng.random(count)), rng.random(count)
    shares = np.stack([1 - root, root * (1 - along), root * along], axis=1)

    def interpolated(values: Column) -> Column:
        # As offsets from one corner, so that a value shared by all three stays exact.
        first = values[corners[:, 0]].astype(np.float64)
        weights = shares.T if values.ndim == 1 else shares.T[..., None]
        return np.asarray(first + sum(weights[k] * (values[corners[:, k]] - first) for k in (1, 2)))

    colors = mesh.find_fields(COLOR_SPELLINGS) or []
    fields: dict[str, Column] = {}
    for name, values in mesh.fields.items():
        if values.dtype.kind == "f":
            fields[name] = interpolated(values).astype(values.dtype)
        elif name in colors:
            fields[name] = interpolated(values).round().astype(values.dtype)
        else:
            fields[name] = values[corners[np.arange(count), shares.argmax(axis=1)]]
    normals = unit_rows(vectors[triangles]).astype(np.float32)
    fields |= zip(
        mesh.find_fields(NORMAL_SPELLINGS) or NORMAL_FIELDS, normals.T.copy(), strict=True
    )
    metadata = replace(mesh.select([]).metadata, coordinate_type="float64")
    return PointCloud(interpolated(mesh.xyz), fields, None, metadata)
