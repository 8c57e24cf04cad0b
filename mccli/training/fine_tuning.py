"""Starts a network from another's weights, with all that it knows of the labels that they share."""

from dataclasses import replace
from typing import Any

from torch import Tensor

from mccli.errors import FileError
from mccli.evaluation.matching import model_labels
from mccli.model.file import Description, Model


def _shared_labels(old: Description, new: Description) -> list[tuple[int, ...]]:
    """For each new label, the old ones that mean the same."""
    names = {n: name for n, name in enumerate(new.labels) if not name.isdecimal()}
    if not names or all(name.isdecimal() for name in old.labels):
        return [()] * len(new.labels)  # the same number in two data sets means nothing
    are_classes = new.scene.get("codes") == {name: n for n, name in names.items()}
    category = {n: name for name, labels in new.parts.items() for n in labels}
    return [
        model_labels(old, n, names, are_classes, category.get(n, ""))
        for n in range(len(new.labels))
    ]


def _shared_categories(old: Description, new: Description) -> list[tuple[int, ...]]:
    return [(old.categories.index(n),) if n in old.categories else () for n in new.categories]


def _axes(about: Description, field: str, weights: dict[str, Tensor]) -> dict[str, int]:
    """The weights with an axis over the labels, or the categories: those that grow with them."""
    longer: dict[str, Any] = {field: [*getattr(about, field), "", ""]}
    wider = replace(about, **longer).build().state_dict()
    return {
        name: axis
        for name, tensor in weights.items()
        for axis, size in enumerate(tensor.shape)
        if wider[name].shape[axis] != size
    }


def _carried_over(
    old: Tensor, fresh: Tensor, axis: int, old_count: int, shared: list[tuple[int, ...]]
) -> Tensor:
    """The axis ends with a row for each label. A label that joins several gets their mean."""
    old, rows = old.cpu().movedim(axis, 0), fresh.movedim(axis, 0).clone()
    start = len(old) - old_count
    rows[:start] = old[:start]
    for row, sources in enumerate(shared, start):
        if sources:
            rows[row] = old[[start + source for source in sources]].mean(dim=0)
        elif old_count:  # trained logits lie far below 0, so a random row would win everywhere
            rows[row] += old[start:].mean(dim=0)
    return rows.movedim(0, axis)


def inherit_weights(model: Model, parent: Model) -> None:
    """Only the rows of labels and categories that the parent lacks start at random."""
    old, new = parent.description, model.description
    weights, fresh = dict(parent.network.state_dict()), model.network.state_dict()
    try:
        for field, match in (("labels", _shared_labels), ("categories", _shared_categories)):
            if getattr(old, field) != getattr(new, field):
                count, shared = len(getattr(old, field)), match(old, new)
                for name, axis in _axes(new, field, fresh).items():
                    weights[name] = _carried_over(weights[name], fresh[name], axis, count, shared)
        model.network.load_state_dict(weights, strict=False)
    except (RuntimeError, LookupError) as error:
        raise FileError(parent.name, "its network differs from the one to be trained") from error
