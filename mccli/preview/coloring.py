"""Chooses each point's colour, and the legend that explains it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mccli import asprs
from mccli.cloud import Column, PointCloud, plain_name
from mccli.errors import CloudError
from mccli.geometry import spread_rows, to_z_up
from mccli.palette import label_colors, ramp_colors

MOST_CATEGORIES = 64
_CATEGORICAL = ("label", "level", "classification", "scan")


@dataclass(frozen=True)
class Coloring:
    title: str
    colors: NDArray[np.uint8]  # [points, 3]
    entries: list[tuple[str, tuple[int, ...]]] = field(default_factory=list)
    span: tuple[float, float] | None = None  # of a colour ramp


def _default(cloud: PointCloud) -> str:
    if name := cloud.find_field("label") or cloud.find_field("level"):
        return name
    colors, normals = cloud.colors, cloud.normals
    if colors is not None and (colors != colors[0]).any():
        return "color"
    return "normal" if normals is not None and normals.any() else "height"


def _categories(title: str, values: Column, counted: Column, names: dict[int, str]) -> Coloring:
    kinds, counts = np.unique(counted, return_counts=True)
    numbers = kinds.astype(np.int64) if kinds.dtype.kind in "iufb" else np.arange(len(kinds))
    colors = label_colors(numbers, names)
    entries = [
        (f"{names.get(number, kind)}  {count / len(counted):.1%}", tuple(color))
        for number, kind, count, color in zip(
            numbers[:MOST_CATEGORIES].tolist(),
            kinds.tolist(),
            counts,
            colors.tolist(),
            strict=False,
        )
    ]
    return Coloring(title, colors[np.searchsorted(kinds, values).clip(max=len(kinds) - 1)], entries)


def _ramp(title: str, values: Column) -> Coloring:
    values = values.astype(np.float64)
    finite = values[np.isfinite(values)]
    low, high = np.quantile(spread_rows(finite, 100_000), [0.01, 0.99]) if len(finite) else (0, 0)
    return Coloring(title, ramp_colors((values - low) / (high - low or 1)), span=(low, high))


def color_points(cloud: PointCloud, by: str, up: str, whole: PointCloud | None = None) -> Coloring:
    """`whole` is the cloud that these points were drawn from: the legend gives its shares."""
    by = _default(cloud) if by == "auto" else by
    by = by if by in cloud or by == "height" else cloud.find_field(by) or by
    if by not in cloud:
        if by == "height":
            return _ramp(f"height ({up})", cloud.xyz @ to_z_up(up)[2])
        if by in ("color", "colour", "rgb") and (colors := cloud.colors) is not None:
            return Coloring("colour", (255 * colors).round().astype(np.uint8))
        if by in ("normal", "normals") and (normals := cloud.normals) is not None:
            key = [
                (
                    f"{sign}{axis}",
                    tuple(
                        int(127.5 + 127.5 * float(f"{sign}1") * (axis == other)) for other in "xyz"
                    ),
                )
                for axis in "xyz"
                for sign in "+-"
            ]
            shades = 127.5 + 127.5 * np.clip(np.nan_to_num(normals), -1, 1)
            return Coloring("normal", shades.astype(np.uint8), key)
        raise CloudError(
            f"it has no {by} to colour by; it has {', '.join(['height', *cloud.fields])}"
        )
    values, kind = cloud.values(by), plain_name(by)
    if values.ndim != 1 or values.dtype.kind not in "fiubTUS":
        raise CloudError(f"the field '{by}' is not one value a point")
    if values.dtype.kind in "fiu":
        sample = spread_rows(values, 100_000)
        is_whole = np.abs(values).max() < 2**31 and (sample == sample.round()).all()
        if not is_whole or len(np.unique(sample)) > (
            MOST_CATEGORIES if kind in _CATEGORICAL else 12
        ):
            return _ramp(by, values)
    names = {"label": dict(cloud.metadata.label_names), "classification": asprs.NAMES}
    counted = whole[by][whole.finite()] if whole is not None and by in whole else values
    return _categories(by, values, counted, names.get(kind, {}))
