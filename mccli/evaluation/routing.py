"""What `segment` and `classify` choose, and how often they warn. This needs no labels."""

import warnings
from collections.abc import Iterable

from mccli.cloud import COLOR_FIELDS, Column, PointCloud
from mccli.datasets.dataset import Example
from mccli.errors import CloudError, FileError, MccliWarning
from mccli.evaluation.conditions import Conditions
from mccli.evaluation.metrics import Scores, by_name, percent
from mccli.inference.objects.classify import classify
from mccli.inference.routing import MODELS
from mccli.inference.segment import segment
from mccli.model.file import Model

SHARES = {"as_object": "parts", "as_room": "rooms", "as_aerial": "aerial", "as_street": "streets"}


def _cloud(example: Example) -> PointCloud:
    fields: dict[str, Column] = {}
    if example.colors is not None:
        fields |= zip(COLOR_FIELDS, example.colors.T, strict=True)
    if example.returns is not None:
        fields |= zip(("return_number", "number_of_returns"), example.returns.T, strict=True)
    return PointCloud(example.points, fields)


def _choices(model: Model, cloud: PointCloud, device: str, seed: int) -> dict[str, bool]:
    with warnings.catch_warnings(action="ignore", category=MccliWarning):
        if model.description.task not in MODELS:
            return {"warned": not classify(cloud, model, device=device, seed=seed).familiar}
        result = segment(cloud, model, device=device, seed=seed).metadata
    is_router = model.description.family == "choice"
    task = result.choices["model"] if is_router else model.description.task
    return {"warned": not result.familiar} | {key: task == name for key, name in SHARES.items()}


def count(
    model: Model, posed: Iterable[Example], conditions: Conditions, device: str, right: str | None
) -> Scores:
    """`right` is the bundled network that ought to be chosen, if that is known."""
    groups, rows = [], []
    for example in posed:
        try:
            rows.append(_choices(model, _cloud(example), device, conditions.seed))
        except CloudError as error:
            raise FileError(example.name, str(error)) from error
        groups.append(example.group)
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    if right:
        columns["right"] = columns[next(key for key, name in SHARES.items() if name == right)]
    shares = {key: by_name(groups, column) for key, column in columns.items()}
    classes = {name: {key: shares[key][name] for key in shares} for name in sorted(set(groups))}
    overall = {key: percent(column) for key, column in columns.items()}
    return {"clouds": len(rows), **overall, "classes": classes}
