"""Keeps the rows that meet some conditions: labels, comparisons, a box, and not being outliers."""

import operator
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccli import asprs, ext
from mccli.cloud import CloudLike, Column, PointCloud, as_cloud, plain_name, withheld_rows
from mccli.errors import CloudError, plural, warn
from mccli.geometry import to_local
from mccli.io.columns import unused_name
from mccli.metric import MetricFrame
from mccli.progress import log

Mask = NDArray[np.bool_]

NEIGHBORS, DEVIATIONS = 8, 2.0
MOST_PIECES = 1000
GROUND_LABELS = ("ground", "road", "sidewalk", "terrain")  # what "ground" stands for
_NO_ROWS = "no row meets the conditions: the result is empty"
_BLOCK = 1 << 17
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "=": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMPARISON = re.compile(rf"\s*([^<>=!]*[^<>=!\s])\s*({'|'.join(_OPERATORS)})\s*({_NUMBER})\s*")


@dataclass(frozen=True)
class Comparison:
    field: str
    sign: str
    number: float

    @classmethod
    def parse(cls, text: str) -> "Comparison":
        match = _COMPARISON.fullmatch(text)
        if match is None:
            signs = ", ".join(sign for sign in _OPERATORS if sign != "=")
            raise ValueError(f"'{text}' is not a field, one of {signs}, and a number")
        is_whole = re.fullmatch(r"[-+]?\d{1,30}", match[3])
        return cls(match[1], match[2], int(match[3]) if is_whole else float(match[3]))

    def mask(self, cloud: PointCloud) -> Mask:
        """NaN meets no comparison."""
        values = _column(cloud, self.field)
        if values.dtype.kind not in "fiub":
            raise CloudError(f"its field '{self.field}' does not hold numbers")
        with np.errstate(over="ignore"):
            return np.asarray(_OPERATORS[self.sign](values, self.number) & (values == values))


def _own_name(cloud: PointCloud, name: str) -> str | None:
    """However a program spells it, as in PDAL's ReturnNumber or CloudCompare's scalar_ names."""
    alike = (own for own in [*"xyz", *cloud.fields] if plain_name(own) == plain_name(name))
    return name if name in cloud else next(alike, None)


def _column(cloud: PointCloud, name: str) -> Column:
    """With NaN where it has no data."""
    own = _own_name(cloud, name)
    if own is None:
        known = ", ".join([*"xyz", *cloud.fields])
        raise CloudError(f"it has no field '{name}'; its fields are {known}")
    if cloud[own].ndim != 1 or cloud[own].dtype.kind == "O":
        raise CloudError(f"its field '{name}' is not one value a point")
    return cloud.values(own)


def _labels(cloud: PointCloud) -> tuple[Column, dict[int, str]]:
    """A survey that no network has labelled has its classes."""
    if _own_name(cloud, "label"):
        return _column(cloud, "label"), dict(cloud.metadata.label_names)
    if not _own_name(cloud, "classification"):
        known = ", ".join([*"xyz", *cloud.fields])
        raise CloudError(f"it has no labels, so segment it first; its fields are {known}")
    log.info("it has no labels, so its ASPRS classes stand for them")
    return _column(cloud, "classification"), asprs.NAMES


def _numbers_named(word: str, names: dict[int, str]) -> list[int]:
    """A last word will do: "leg" for "chair/leg", and "vegetation" for all three heights of it."""
    spelt = {number: name.lower().replace("_", " ") for number, name in names.items()}
    exact = [number for number, name in spelt.items() if name == word]
    if exact and names is not asprs.NAMES:
        return exact
    return [
        number
        for number, name in spelt.items()
        if name == word
        or f" {name}".replace("/", " ").endswith(f" {word}")
        or (word == "ground" and name in GROUND_LABELS)
    ]


def _label_mask(cloud: PointCloud, wanted: Iterable[str | int]) -> Mask:
    values, names = _labels(cloud)
    numbers: list[int] = []
    for label in wanted:
        word = str(label).strip().lower().replace("_", " ")
        found = _numbers_named(word, names)
        if re.fullmatch(r"[-+]?\d{1,18}", word):
            is_known = (
                not cloud.metadata.label_names
                or int(word) in (*names, -1)
                or (values == int(word)).any()
            )
            found = [int(word)] * bool(is_known)
        if not found:
            listed = [f"{number} {name}" for number, name in names.items()]
            listed = listed or [str(value) for value in np.unique(values)[:64].tolist()]
            raise CloudError(f"it has no label '{label}'; its labels are {', '.join(listed)}")
        numbers += found
    return np.isin(values, numbers)


def parse_box(box: str | Sequence[float]) -> NDArray[np.float64]:
    """[2, 2 or 3]: the low corner and the high one."""
    try:
        numbers = np.array(box.split(",") if isinstance(box, str) else box, np.float64).ravel()
    except ValueError:
        numbers = np.empty(0)
    if len(numbers) not in (4, 6) or np.isnan(numbers).any():
        raise ValueError(f"a box is X0,Y0,X1,Y1 or X0,Y0,Z0,X1,Y1,Z1, not '{box}'")
    return np.sort(numbers.reshape(2, -1), axis=0)


def _box_mask(cloud: PointCloud, box: str | Sequence[float]) -> Mask:
    corners, inside = parse_box(box), np.ones(len(cloud), np.bool_)
    if cloud.metadata.coordinate_type == "float32":  # so that a point at 0.1 is on the side at 0.1
        with np.errstate(over="ignore"):
            corners = corners.astype(np.float32).astype(np.float64)
    for values, (low, high) in zip(cloud.xyz.T, corners.T, strict=False):
        inside &= (values >= low) & (values <= high)
    return inside


def _inlier_mask(cloud: PointCloud, neighbors: int, deviations: float) -> Mask:
    """By the mean distance to the nearest neighbours, against its mean over the cloud."""
    withheld = withheld_rows(cloud)  # they take no part, and so are no outliers either
    mask = cloud.finite() & ~withheld
    if mask.sum() < 3:
        return mask | withheld
    local = to_local(MetricFrame.of(cloud).apply(cloud.xyz if mask.all() else cloud.xyz[mask]))
    tree, spacings = ext.KdTree(local), np.empty(len(local))
    for start in range(0, len(local), _BLOCK):
        distances = tree.nearest(local[start : start + _BLOCK], neighbors + 1)[1]
        spacings[start : start + _BLOCK] = distances[:, 1:].mean(axis=1)
    mask[mask] = spacings <= (1 + 1e-5) * spacings.mean() + deviations * spacings.std()
    return mask | withheld


def _subset(cloud: PointCloud, mask: Mask) -> PointCloud:
    """A mesh keeps the triangles whose corners all stay."""
    if mask.all():
        return cloud
    kept = cloud.select(mask)
    if cloud.faces is None or not (whole := mask[cloud.faces].all(axis=1)).any():
        return kept
    return replace(kept, faces=(np.cumsum(mask) - 1)[cloud.faces[whole]])


def _meeting(
    cloud: PointCloud,
    label: str | int | Iterable[str | int] | None,
    where: str | Iterable[str] | None,
    box: str | Sequence[float] | None,
) -> Mask:
    mask = np.ones(len(cloud), np.bool_)
    if label is not None:
        given = label if isinstance(label, Iterable) and not isinstance(label, str) else [label]
        mask &= _label_mask(cloud, [word for own in given for word in str(own).split(",")])
    for text in [where] if isinstance(where, str) else where or ():
        mask &= Comparison.parse(text).mask(cloud)
    if box is not None:
        mask &= _box_mask(cloud, box)
    return mask


def select(
    cloud: CloudLike,
    *,
    label: str | int | Iterable[str | int] | None = None,
    where: str | Iterable[str] | None = None,
    box: str | Sequence[float] | None = None,
    no_outliers: bool = False,
    neighbors: int = NEIGHBORS,
    deviations: float = DEVIATIONS,
    invert: bool = False,
) -> PointCloud:
    """Return the rows that meet every condition, unchanged.

    Args:
        label: Names or numbers, in a list or between commas. Any one of them will do.
        where: Comparisons of a field with a number, such as "confidence>=0.8".
        box: X0, Y0, X1, Y1 or X0, Y0, Z0, X1, Y1, Z1, in the stored coordinates, sides included.
        no_outliers: Drop a point whose mean distance to its nearest `neighbors` is more than
            `deviations` standard deviations above the whole cloud's mean.
        invert: Return the other rows.
    """
    cloud = as_cloud(cloud)
    if neighbors < 1 or not deviations >= 0:
        raise ValueError("outliers need at least 1 neighbour, and deviations of 0 or more")
    mask = _meeting(cloud, label, where, box)
    if no_outliers:
        mask &= _inlier_mask(cloud, neighbors, deviations)
    mask ^= invert
    if (lost := ~cloud.finite()).any():
        warn(
            f"{plural(int(lost.sum()), 'row')} with NaN or infinite coordinates: "
            f"{int(mask[lost].sum()):,} kept"
        )
    if not mask.any():
        warn(_NO_ROWS)
    return _subset(cloud, mask).with_metadata(choices={})


def select_chunks(
    chunks: Iterable[PointCloud], *, invert: bool = False, **conditions: Any
) -> Iterator[PointCloud]:
    """`select` by `label`, `where` and `box`, for the chunks of a LAS file."""
    is_empty = True
    for chunk in chunks:
        mask = _meeting(chunk, **conditions) ^ invert
        is_empty &= not mask.any()
        yield chunk.select(mask).with_metadata(choices={})
    if is_empty:
        warn(_NO_ROWS)


def split(cloud: PointCloud, field: str) -> dict[str, PointCloud]:
    """A cloud for each value of a field, under the label's name or else the value."""
    values = _column(cloud, field)
    kinds, inverse = np.unique(values, return_inverse=True)
    if len(kinds) > MOST_PIECES:
        raise CloudError(
            f"its field '{field}' has {len(kinds):,} values; --split-by takes {MOST_PIECES:,}"
        )
    names = cloud.metadata.label_names if plain_name(field) == "label" else {}
    pieces: dict[str, PointCloud] = {}
    for place, kind in enumerate(kinds):
        text = names.get(kind.item(), str(kind)) if values.dtype.kind in "fiu" else str(kind)
        stem = re.sub(r"[^\w.+-]+", "_", text.removesuffix(".0"))[:80].strip(".") or "_"
        name = unused_name(stem.lower(), {taken.lower() for taken in pieces})
        pieces[stem + name[len(stem) :]] = _subset(cloud, inverse == place)
    return pieces
