"""`.bin`: bare rows of float32, as KITTI (4 a row), nuScenes (5) and SUN RGB-D (6) have.

NumPy's `tofile` leaves rows of float64, which are read too.
"""

from typing import Any

import numpy as np

from mccli.cloud import COLOR_FIELDS, NORMAL_FIELDS, Column, Metadata, PointCloud
from mccli.errors import CloudError
from mccli.io.columns import to_cloud
from mccli.io.options import ReadOptions
from mccli.io.text import names
from mccli.progress import log

USUAL_WIDTH, WIDEST = 4, 7
_PERIODS = range(3, 13)  # wider ones too, so that they are refused and not taken for a divisor
_SAMPLE = 1 << 15
_FEWEST_TO_TELL = 100  # values


def value_type(data: bytes) -> np.dtype[Any] | None:
    """With no header, only the values can tell rows of numbers from any other binary file."""
    if data[:4096].isascii() and b"\0\0" not in data[:4096]:
        return None

    def sizes(dtype: str) -> Column:
        count = min(len(data) // np.dtype(dtype).itemsize, 1 << 16)
        return np.abs(np.frombuffer(data, dtype, count))

    def lie_within(values: Column, low: float, high: float) -> bool:
        with np.errstate(invalid="ignore"):
            values = values[values > 0]
        return len(values) > 0 and bool(np.mean((values > low) & (values < high)) > 0.98)

    # The upper half of a round float64 passes for a float32, and its lower half for 0.
    if lie_within(sizes("<f4"), 1e-6, 1e7) and sizes("<u4")[::2].any():
        return np.dtype("<f4")
    return np.dtype("<f8") if lie_within(sizes("<f8"), 1e-12, 1e19) else None


def _explained(values: Column, places: Column) -> dict[int, float]:
    """For each width, how much a value's column says of its rank, its size and its being whole."""
    ranks = [np.searchsorted(np.sort(v), v) for v in (values, np.abs(values))]
    traits = [t - t.mean() for t in (*ranks, 1.0 * (values == values.round())) if np.ptp(t)]
    shares = {}
    for width in _PERIODS:
        counts = np.maximum(np.bincount(places % width), 1)
        by_trait = [(np.bincount(places % width, t) ** 2 / counts).sum() / (t @ t) for t in traits]
        shares[width] = sum(by_trait) - 5 * (width + 3) / len(values)  # less what chance explains
    return shares


def _row_width(values: Column) -> int:
    fitting = [width for width in range(3, WIDEST + 1) if len(values) % width == 0]
    with np.errstate(invalid="ignore"):
        places = np.flatnonzero(np.isfinite(values) & (values != 0))[:_SAMPLE]
    shares = _explained(values[places], places) if len(places) else {}
    best = max(shares.values(), default=0)
    if best > 0.01:
        width = min(width for width, share in shares.items() if share > 0.75 * best)
        if width == 3 and 6 in fitting:
            halves = np.hsplit(values[: 6 * 2000].reshape(-1, 6), 2)
            width = 6 if names.are_normals(halves[1]) and not names.are_normals(halves[0]) else 3
        if width in fitting:
            return width
        if width <= WIDEST:
            raise CloudError(
                f"its values come in rows of {width} {values.dtype}, and its size does not: "
                "it is truncated, or needs --columns"
            )
    elif len(values) < _FEWEST_TO_TELL and USUAL_WIDTH in fitting:
        return USUAL_WIDTH
    elif fitting in ([3], [USUAL_WIDTH]):
        return fitting[0]
    raise CloudError(
        f"its values do not show how many {values.dtype} make a row: name them with --columns"
    )


def _names(columns: list[Column]) -> list[str]:
    """A triple of colours or normals, then intensity, and after that the ring of a sweep."""
    result = ["x", "y", "z", *[""] * (len(columns) - 3)]
    for start in (3, 4)[: max(0, len(columns) - 5)]:
        triple = np.stack([column[:10_000] for column in columns[start : start + 3]], axis=1)
        is_color = triple.min() >= 0 and (triple.max() <= 1 or names.are_colors(triple))
        if names.are_normals(triple) or is_color:
            result[start : start + 3] = NORMAL_FIELDS if names.are_normals(triple) else COLOR_FIELDS
            break
    if "" in result:
        result[result.index("")] = "intensity"
    if result[4:5] == [""] and np.isin(columns[4], np.arange(256)).all():
        result[4] = "ring"
    return result


def read(data: bytes, options: ReadOptions) -> PointCloud:
    dtype = value_type(data)
    if dtype is None:
        raise CloudError("not a sweep: its bytes do not read as float32 or float64 coordinates")
    if len(data) % (dtype.itemsize * len(options.columns or "x")):
        rows = f"rows of {len(options.columns)} " if options.columns else ""
        raise CloudError(
            f"its size is not a whole number of {rows}{dtype}: it is truncated, or needs --columns"
        )
    values = np.frombuffer(data, dtype)
    width = len(options.columns) if options.columns else _row_width(values)
    columns = list(values.reshape(-1, width).T)
    with np.errstate(invalid="ignore"):
        chosen = names.given(options.columns, width) if options.columns else _names(columns)
    if width != USUAL_WIDTH and not options.columns:
        log.info(
            "no header: columns read as %s (--columns sets them)",
            " ".join(n or "?" for n in chosen),
        )
    is_sweep = dtype.itemsize == 4 and (options.columns or chosen[3:4] == ["intensity"])
    metadata = Metadata(viewpoint=(0.0, 0.0, 0.0) if is_sweep else None)
    return to_cloud(names.named_columns(chosen, columns), metadata)
