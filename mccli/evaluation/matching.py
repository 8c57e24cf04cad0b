"""Matches the labels of a data set with those of a model, by name or by ASPRS code."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mccli import asprs
from mccli.datasets.dataset import Example
from mccli.datasets.labels import NOISE, VEGETATION, plain_name, usual_codes
from mccli.errors import FileError
from mccli.model.file import Description
from mccli.model.scene import Scene
from mccli.preprocess.items import UNLABELLED


def _with_codes(about: Description, codes: tuple[int, ...]) -> list[int]:
    """The labels that the model writes as one of these classes. Without road, it is ground."""
    scene = Scene(**about.scene)
    if not (codes and scene.codes):
        return []
    families = [asprs.GROUND_CODES, *([VEGETATION, NOISE] if scene.codes_by_height else [])]
    own = {n: scene.codes.get(name, asprs.UNCLASSIFIED) for n, name in enumerate(about.labels)}
    for wanted in (codes, *(family for family in families if codes[0] in family)):
        if found := [n for n, code in own.items() if code in wanted and n not in about.unused]:
            return found
    return []


def model_labels(
    about: Description, number: int, names: Mapping[int, str], are_classes: bool, category: str = ""
) -> tuple[int, ...]:
    """The model's labels that mean what the data's label of this number does. There may be none.

    `names` are those of all the data's labels. Where either side has none, the numbers decide.
    """
    known = {n: plain_name(own) for n, own in enumerate(about.labels) if n not in about.unused}
    if not names or all(own.isdecimal() for own in about.labels):
        return (number,) if number in known else ()
    name = plain_name(names.get(number, str(number)))
    if are_classes and (found := _with_codes(about, (number,))):
        return tuple(found)
    if known.get(number) == name:  # names need not be unique
        return (number,)
    spellings = (name, plain_name(f"{category}/{name}"))
    found = [n for n in about.parts.get(category, known) if known[n] in spellings]
    found = found or [n for n, own in known.items() if own == name][:1]
    if found or are_classes:
        return tuple(found)
    # Data that has `terrain` beside `sidewalk` tells them apart, though they share a code.
    taken = set(map(plain_name, names.values()))
    return tuple(n for n in _with_codes(about, usual_codes(name)) if known[n] not in taken)


@dataclass(frozen=True)
class Truth:
    """What a point's label asks of the model."""

    name: str  # under which it is scored; a merged label has none
    right: tuple[int, ...]  # the model's labels that are right for it
    is_ground: bool | None = None  # None if it may or may not be


class LabelMatcher:
    """Renumbers examples' labels as rows of `truths`, whose first rows are the model's labels."""

    def __init__(self, about: Description) -> None:
        self._about, ground = about, Scene(**about.scene).ground_labels(about.labels)
        self.truths = [Truth(name, (n,), n in ground) for n, name in enumerate(about.labels)]
        self.missing: set[str] = set()  # the data's labels that the model lacks
        self._shares_any = False

    @property
    def possible(self) -> NDArray[np.bool_]:
        """[truths, the model's labels]: which are right."""
        labels = np.arange(len(self._about.labels))
        return np.array([np.isin(labels, truth.right) for truth in self.truths])

    def _single(self, example: Example, number: int, category: str) -> Truth:
        names, are_classes = example.label_names, example.has_asprs_labels
        right = model_labels(self._about, number, names, are_classes, category)
        name = names.get(number, str(number))
        if len(right) == 1:
            return self.truths[right[0]]
        codes = (number,) if are_classes else usual_codes(name)
        is_standard = bool(codes) and codes[0] in asprs.NAMES
        return Truth(name, right, codes[0] in asprs.GROUND_CODES if is_standard else None)

    def _row(self, example: Example, number: int, category: str) -> int:
        options = [self._single(example, n, category) for n in example.merged.get(number, [number])]
        right = tuple(sorted({label for option in options for label in option.right}))
        sides = {option.is_ground for option in options}
        merged = Truth("", right, sides.pop() if len(sides) == 1 else None)
        truth = options[0] if len(set(options)) == 1 else merged
        self._shares_any |= bool(right)
        if not right:
            self.missing.update(option.name for option in options)
        if truth not in self.truths:
            self.truths.append(truth)
        return self.truths.index(truth)

    def matched(self, example: Example, category: str = "") -> Example:
        """A part's name may lack its `category/`."""
        assert example.labels is not None
        rows = np.full(example.labels.max(initial=0) + 2, UNLABELLED, np.int32)  # the last for -1
        for number in np.unique(example.labels[example.labels >= 0]).tolist():
            rows[number] = self._row(example, number, category)
        return replace(example, labels=rows[example.labels])

    def report(self, file: str) -> dict[str, list[str]]:
        """What to add to the scores. Data that shares no label with the model is refused."""
        if self.missing and not self._shares_any:
            cause = f"the model has none of its labels ({', '.join(sorted(self.missing))})"
            raise FileError(file, f"{cause}, by name or by ASPRS code")
        return {"missing_labels": sorted(self.missing)} if self.missing else {}
