"""Labels the parts of one object."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mccli.errors import MccliError
from mccli.ext.surface import Floats
from mccli.inference.interpolation import best_labels, interpolated
from mccli.inference.labelling import Labelling, Request, RowLabels, competing
from mccli.inference.objects import views
from mccli.inference.objects.foreground import find_object
from mccli.inference.objects.non_objects import is_no_object
from mccli.model.familiarity import familiarity
from mccli.model.file import Model
from mccli.preprocess.items import UNLABELLED
from mccli.preprocess.object_pose import Pose
from mccli.preprocess.prepared import PreparedCloud

# A part that is both this small and nowhere this sure is usually not there at all.
SPECK_SHARE = 0.05
SPECK_CONFIDENCE = 0.8


def _specks(logits: Floats, temperature: float) -> NDArray[np.bool_]:
    """For each part, whether it is better left out."""
    best, confidence = best_labels(logits, temperature)
    sizes = np.bincount(best, minlength=logits.shape[1])
    is_speck = sizes < min(SPECK_SHARE * len(best), sizes.max())
    is_speck[best[confidence >= SPECK_CONFIDENCE]] = False
    return is_speck


@dataclass(frozen=True)
class PartLogits:
    """The network's answer for every category at once, on the points that it saw."""

    model: Model
    points: Floats
    logits: Floats  # [points, labels]
    likeliest: str | None
    familiarity: float | None

    def labels(
        self, category: str, queries: Floats, without: Sequence[str] = ()
    ) -> tuple[NDArray[np.int32], Floats]:
        """The label and confidence of each point of the cloud, if it is of this category."""
        about = self.model.description
        own = np.array(competing(self.model, about.parts[category], without), np.int32)
        logits = self.logits[:, own]
        specks = _specks(logits, about.temperature)
        is_direct = queries is self.points
        blocks = (
            [(slice(None), logits)] if is_direct else interpolated(self.points, logits, queries, 6)
        )
        labels, confidence = np.empty(len(queries), np.int32), np.empty(len(queries), np.float32)
        for block, values in blocks:
            places, confidence[block] = best_labels(values, about.temperature, specks)
            labels[block] = own[places]
        return labels, confidence


def category_number(model: Model, category: str | None) -> int:
    known = model.description.categories
    if category is None and len(known) == 1:
        return 0
    if category is None and not model.layers.needs_category:
        return UNLABELLED
    numbers = {name.lower(): number for number, name in enumerate(known)}
    if category is None or category.lower() not in numbers:
        problem = (
            "cannot infer the category" if category is None else f"has no category '{category}'"
        )
        raise MccliError(
            f"the model {model.name} {problem}; give --category, one of {', '.join(known)}"
        )
    return numbers[category.lower()]


def predict(
    model: Model, subsets: list[Floats], pose: Pose, category: str | None, seed: int
) -> PartLogits:
    number = category_number(model, category)
    outputs = views.vote(model, subsets, pose, seed, per_point=True, category=number)
    assert outputs.points is not None
    logits = outputs.points
    if subsets[0] is subsets[1]:
        points = subsets[0]
        logits = logits.reshape(-1, len(points), logits.shape[1]).mean(axis=0)
    else:
        points = np.concatenate(subsets)[: len(logits)]
    categories = model.description.categories
    likeliest = (
        None if outputs.clouds is None else categories[int(outputs.clouds.mean(axis=0).argmax())]
    )
    return PartLogits(model, points, logits, likeliest, familiarity(model, outputs))


def label(model: Model, prepared: PreparedCloud, request: Request) -> tuple[Labelling, RowLabels]:
    about, seed = model.description, request.seed
    foreground = find_object(model, prepared.surface, request.up, seed)
    pose = foreground.pose
    answer = predict(model, foreground.subsets, pose, request.category, seed)
    category = about.categories[category_number(model, request.category or answer.likeliest)]
    is_familiar = not (pose.is_scene or model.finds_unfamiliar(answer.familiarity))
    is_familiar = is_familiar and not is_no_object(model, prepared.surface_xyz, foreground, seed)
    labels, confidence = answer.labels(category, prepared.queries, request.without)
    choices = {"category": category} | pose.choices
    if (aside := foreground.is_aside(prepared.queries)).any():
        labels[aside], confidence[aside] = UNLABELLED, np.nan
        choices["set_aside"] = int(aside.sum())
    is_on_support = foreground.has_support and model.locator is not None
    labelling = Labelling(
        model, about.parts[category], choices, is_familiar, is_on_support=is_on_support
    )
    return labelling, RowLabels(labels, confidence)
