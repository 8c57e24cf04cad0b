"""`segment`: chooses between the part and room networks, and writes their labels into a cloud."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccli.cloud import COLOR_FIELDS, COLOR_SPELLINGS, CloudLike, PointCloud, as_cloud
from mccli.errors import warn
from mccli.ext.surface import Floats
from mccli.palette import label_colors
from mccli.tasks import objects, parts, rooms
from mccli.tasks.items import UNLABELLED
from mccli.tasks.lifting import best_labels
from mccli.tasks.loading import ModelLike, load_model
from mccli.tasks.model import Model
from mccli.tasks.subject import Subject
from mccli.units import UNITS


@dataclass(frozen=True)
class _Labelling:
    model: Model
    labels: NDArray[np.int32]
    confidence: Floats
    possible: list[int]
    choices: dict[str, Any]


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
    may_be_room = model == "auto" and category is None
    network = load_model("parts" if model == "auto" else model, device, ("parts", "rooms"))
    subject = Subject.of(cloud, seed)
    result = None
    if network.description.task == "parts":
        subsets = objects.subsets(subject.surface, network.description.points, seed)
        pose = objects.find_pose(network, subsets[0], up, seed)
        if may_be_room and pose.is_scene and _size_in_metres(subject, units) > rooms.SMALLEST_ROOM:
            network = load_model("rooms", device)
        else:
            result = _parts(network, subject, subsets, pose, category, seed)
    elif category is not None:
        warn("a room has no category: ignored")
    return _labelled(cloud, subject, result or _room(network, subject, up, units, seed), colorize)


def _size_in_metres(subject: Subject, units: str) -> float:
    return float(np.hypot.reduce(rooms.extents(subject.xyz))) * UNITS.get(units, 1)


def _parts(
    model: Model,
    subject: Subject,
    subsets: list[Floats],
    pose: objects.Pose,
    category: str | None,
    seed: int,
) -> _Labelling:
    about = model.description
    answer = parts.predict(model, subsets, pose, category, seed)
    number = parts.category_number(model, category or answer.likeliest)
    category = about.categories[number]
    if pose.is_scene or model.finds_unfamiliar(answer.familiarity):
        model.warn_unfamiliar()
    labels, confidence = answer.labels(category, subject.queries)
    choices = {"category": category, "up": pose.up}
    return _Labelling(model, labels, confidence, about.parts[category], choices)


def _room(model: Model, subject: Subject, up: str, units: str, seed: int) -> _Labelling:
    about = model.description
    answer = rooms.predict(model, subject.xyz, subject.colors, up=up, units=units, seed=seed)
    labels, confidence = best_labels(answer.logits, about.temperature)
    if rooms.is_unfamiliar(model, answer):
        size = " × ".join(f"{side:.3g}" for side in rooms.extents(answer.points))
        model.warn_unfamiliar(f"at {size} m ")
    choices = {"up": answer.up, "units": answer.units}
    possible = list(range(len(about.labels)))
    return _Labelling(model, labels[answer.nearest], confidence[answer.nearest], possible, choices)


def _labelled(
    cloud: PointCloud, subject: Subject, result: _Labelling, colorize: bool
) -> PointCloud:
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
