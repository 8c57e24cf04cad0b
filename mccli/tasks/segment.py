"""`segment`: chooses between the part and room networks, and writes their labels into a cloud."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import COLOR_FIELDS, COLOR_SPELLINGS, CloudLike, PointCloud, as_cloud
from mccli.errors import warn
from mccli.ext.surface import Floats
from mccli.geometry import Points
from mccli.palette import label_colors
from mccli.tasks import objects, parts, rooms
from mccli.tasks.items import UNLABELLED
from mccli.tasks.lifting import best_labels
from mccli.tasks.loading import ModelLike, load_model
from mccli.tasks.model import Model
from mccli.tasks.subject import Subject, declared_up
from mccli.units import UNITS

STOREY = (2.0, 6.0)  # the lowest and highest, in metres


@dataclass(frozen=True)
class Labelling:
    model: Model
    labels: NDArray[np.int32]
    confidence: Floats
    possible: list[int]
    choices: dict[str, Any]
    is_familiar: bool
    sides: Points | None = None  # of a room, in metres, height last


def segment(
    cloud: CloudLike,
    model: ModelLike = "auto",
    *,
    category: str | None = None,
    up: str = "auto",
    units: str = "auto",
    colorize: bool = False,
    device: str = "auto",
    seed: int = 0,
) -> PointCloud:
    """Return the cloud with `label` and `confidence` on every row; -1 and NaN on non-finite ones.

    The names of the labels are in `metadata.label_names`, and what was chosen automatically in
    `metadata.choices`.

    Args:
        model: "auto", "parts", "rooms", a model file or a loaded model.
        category: What kind of object it is, such as "chair". By default it is inferred.
        up: "auto", or an axis such as "z" or "-y".
        units: Of a room: "auto", "m", "cm", "mm", "ft" or "in".
        colorize: Paint the labels even over existing colours, which are kept as `red_original`.
    """
    cloud = as_cloud(cloud)
    subject, up = Subject.of(cloud, seed), declared_up(cloud, up)
    result = label(subject, model, category=category, up=up, units=units, device=device, seed=seed)
    if not result.is_familiar:
        size = "" if result.sides is None else " × ".join(f"{side:.3g}" for side in result.sides)
        result.model.warn_unfamiliar(size and f"at {size} m ")
    return _labelled(cloud, subject, result, colorize)


def first_asked(model: ModelLike) -> ModelLike:
    """For "auto" that is the part network, which tells objects from rooms."""
    return "parts" if model == "auto" else model


def label(
    subject: Subject,
    model: ModelLike,
    *,
    category: str | None = None,
    up: str = "auto",
    units: str = "auto",
    device: str = "auto",
    seed: int = 0,
) -> Labelling:
    """The labels of the given model, or for "auto" of the bundled one that suits the cloud."""
    network = load_model(first_asked(model), device, ("parts", "rooms"))
    if network.description.task == "rooms":
        if category is not None:
            warn("a room has no category: ignored")
        return _room(network, subject, up, units, seed)
    subsets = objects.subsets(subject.surface, network.description.points, seed)
    pose = objects.find_pose(network, subsets[0], up, seed)
    if model != "auto" or category is not None:
        return _parts(network, subject, subsets, pose, category, seed)

    sides = _sides_in_metres(subject, units)
    if pose.is_scene and np.hypot.reduce(sides) > rooms.SMALLEST_ROOM:
        return _room(load_model("rooms", device), subject, up, units, seed)
    result = _parts(network, subject, subsets, pose, None, seed)
    # A scan through doors and windows has no room's outline, so the other network is asked.
    if not result.is_familiar and STOREY[0] < sides.min() < STOREY[1]:
        room = _room(load_model("rooms", device), subject, up, units, seed)
        return room if _has_floor_and_walls(room) else result
    return result


def _sides_in_metres(subject: Subject, units: str) -> Points:
    scale = UNITS.get(units) or UNITS[rooms.guess_units(subject.xyz)]
    return rooms.extents(subject.xyz) * scale


def _has_floor_and_walls(room: Labelling) -> bool:
    floor, wall, ceiling = (
        np.mean(room.labels == room.model.description.labels.index(name))
        for name in ("floor", "wall", "ceiling")
    )
    return bool(floor > 0.02 and wall > 0.05 and floor + wall + ceiling > 0.4)


def _parts(
    model: Model,
    subject: Subject,
    subsets: list[Floats],
    pose: objects.Pose,
    category: str | None,
    seed: int,
) -> Labelling:
    about = model.description
    answer = parts.predict(model, subsets, pose, category, seed)
    number = parts.category_number(model, category or answer.likeliest)
    category = about.categories[number]
    is_familiar = not (pose.is_scene or model.finds_unfamiliar(answer.familiarity))
    labels, confidence = answer.labels(category, subject.queries)
    choices = {"category": category, "up": pose.up}
    return Labelling(model, labels, confidence, about.parts[category], choices, is_familiar)


def _room(model: Model, subject: Subject, up: str, units: str, seed: int) -> Labelling:
    about = model.description
    answer = rooms.predict(model, subject.xyz, subject.colors, up=up, units=units, seed=seed)
    labels, confidence = best_labels(answer.logits, about.temperature)
    return Labelling(
        model,
        labels[answer.nearest],
        confidence[answer.nearest],
        possible=list(range(len(about.labels))),
        choices={"up": answer.up, "units": answer.units},
        is_familiar=not rooms.is_unfamiliar(model, answer),
        sides=answer.sides,
    )


def _labelled(cloud: PointCloud, subject: Subject, result: Labelling, colorize: bool) -> PointCloud:
    labels = subject.for_all_rows(result.labels, UNLABELLED)
    fields = {"label": labels, "confidence": subject.for_all_rows(result.confidence, np.nan)}
    old_colors = cloud.find_fields(COLOR_SPELLINGS)
    # A Gaussian splat has colours too, as harmonics.
    if colorize or not (old_colors or "f_dc_0" in cloud):
        colors = label_colors(labels).T.copy()
        is_deep = cloud.metadata.format in ("las", "laz")
        fields |= zip(
            COLOR_FIELDS, colors.astype(np.uint16) * 257 if is_deep else colors, strict=True
        )
    names, before = result.model.description.labels, cloud.metadata
    old_names = tuple(f"label_original {n} {name}" for n, name in before.label_names.items())
    return cloud.with_fields(fields).with_metadata(
        label_names={number: names[number] for number in result.possible},
        comments=before.comments + old_names,
        up=result.choices["up"] or before.up,
        choices={"model": result.model.name} | result.choices,
    )
