"""What `segment` and `classify` choose, and how often they warn. This needs no labels."""

import warnings
from collections.abc import Iterable

from mccli.cloud import COLOR_FIELDS, PointCloud
from mccli.errors import CloudError, FileError, MccliWarning
from mccli.tasks.classify import classify
from mccli.tasks.loading import ModelLike
from mccli.tasks.model import Description
from mccli.tasks.segment import label
from mccli.tasks.subject import Subject
from mccli.training.dataset import Example
from mccli.training.scoring.conditions import Conditions, Scores, by_name, percent


def _choices(
    model: ModelLike, task: str, example: Example, device: str, seed: int
) -> dict[str, bool]:
    colors = {} if example.colors is None else zip(COLOR_FIELDS, example.colors.T, strict=True)
    cloud = PointCloud(example.points, dict(colors))
    if task == "classify":
        with warnings.catch_warnings(action="ignore", category=MccliWarning):
            return {"warned": not classify(cloud, model, device=device, seed=seed).familiar}
    result = label(Subject.of(cloud, seed), model, device=device, seed=seed)
    is_room = result.model.description.task == "rooms"
    return {"warned": not result.is_familiar, "as_object": not is_room, "as_room": is_room}


def score(
    model: ModelLike,
    about: Description,
    examples: Iterable[Example],
    conditions: Conditions,
    device: str,
) -> Scores:
    """`model` may be "auto", with `about` that of the bundled part network."""
    groups, rows = [], []
    for example in examples:
        posed = conditions.applied(example, about)
        try:
            rows.append(_choices(model, about.task, posed, device, conditions.seed))
        except CloudError as error:
            raise FileError(example.name, str(error)) from error
        groups.append(example.group)
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    shares = {key: by_name(groups, column) for key, column in columns.items()}
    classes = {name: {key: shares[key][name] for key in shares} for name in sorted(set(groups))}
    overall = {key: percent(column) for key, column in columns.items()}
    return {"clouds": len(rows), **overall, "classes": classes}
