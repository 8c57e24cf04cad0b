"""How many normals of labelled rooms face the free space. This needs no true normals."""

from collections.abc import Iterable

import numpy as np

from mccli import ext
from mccli.cloud import Column
from mccli.datasets.dataset import Example
from mccli.errors import FileError
from mccli.evaluation.metrics import Scores, percent
from mccli.geometry import Points, spread_rows
from mccli.inference.normals.predict_normals import predict_normals
from mccli.model.file import Model

STEP = 0.25  # metres along a wall's normal
FLAT = np.array([1, 1, 0], np.float32)


def _wall_faces_in(inside: Points, points: Points, normals: Points) -> Column:
    """For the points with a floor or a ceiling on just one side."""
    tree = ext.KdTree(spread_rows(inside, 100_000) * FLAT)
    ahead, behind = (tree.nearest((points + s * normals) * FLAT)[1][:, 0] for s in (STEP, -STEP))
    return np.asarray((ahead < behind)[np.abs(ahead - behind) > STEP / 3])


def _facing(room: Example, normals: Points, names: list[str]) -> dict[str, Column]:
    """Points on an edge or a reveal, whose normals lie the other way, are left out."""

    def having(*own: str) -> Column:
        return np.isin(room.labels, [names.index(name) for name in own if name in names])  # type: ignore[arg-type]

    if not having("floor", "ceiling").any():
        raise FileError(room.name, "none of its points is labelled floor or ceiling")
    is_level, is_up = np.abs(normals[:, 2]) > 0.7, normals[:, 2] > 0
    walls, inside = having("wall") & ~is_level, room.points[having("floor", "ceiling")]
    return {
        "floor": is_up[having("floor") & is_level],
        "ceiling": ~is_up[having("ceiling") & is_level],
        "wall": _wall_faces_in(inside, room.points[walls], normals[walls]),
        "table": is_up[having("table") & is_level],
    }


def score(model: Model, rooms: Iterable[Example], names: list[str], seed: int) -> Scores:
    """Of rooms in metres with z up, oriented as `predict-normals` does with no flag."""
    results = []
    for room in rooms:
        normals = predict_normals(room.points, model, seed=seed).normals
        assert normals is not None
        results.append(_facing(room, normals, names))
    kinds = {name: np.concatenate([own[name] for own in results]) for name in results[0]}
    shells = [np.concatenate([own["floor"], own["ceiling"], own["wall"]]) for own in results]
    return {
        "clouds": len(results),
        "inward": percent(np.concatenate(shells)),
        "worst_inward": min(map(percent, shells)),
        "classes": {name: {"inward": percent(own)} for name, own in kinds.items() if len(own)},
    }
