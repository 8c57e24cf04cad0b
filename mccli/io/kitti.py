"""KITTI's `.bin`: float32 x, y, z and reflectance, from a sensor at the origin, with no header."""

import numpy as np

from mccli.cloud import Metadata, PointCloud
from mccli.errors import CloudError
from mccli.io.columns import to_cloud
from mccli.io.options import ReadOptions
from mccli.io.text import names

_COLUMNS = ("x", "y", "z", "intensity")


def is_plausible(data: bytes, width: int = len(_COLUMNS)) -> bool:
    """With no header, only the values can tell a sweep from any other binary file."""
    if len(data) % (4 * width) or data[:4096].isascii():
        return len(data) % (4 * width) == 0 and b"\0\0" in data[:4096] and _is_moderate(data)
    return _is_moderate(data)


def _is_moderate(data: bytes) -> bool:
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(data, "<f4", min(len(data) // 4, 1 << 16)))
        sizes = sizes[sizes > 0]
    return len(sizes) > 0 and bool(np.mean((sizes > 1e-6) & (sizes < 1e7)) > 0.98)


def read(data: bytes, options: ReadOptions) -> PointCloud:
    chosen = names.given(options.columns, len(options.columns)) if options.columns else _COLUMNS
    if len(data) % (4 * len(chosen)):
        raise CloudError(
            f"its size is not a whole number of rows of {len(chosen)} float32: it is truncated, "
            "or needs --columns"
        )
    if not is_plausible(data, len(chosen)):
        raise CloudError("not a KITTI sweep: its bytes do not read as float32 coordinates")
    values = list(np.frombuffer(data, "<f4").reshape(-1, len(chosen)).T)
    return to_cloud(names.named_columns(chosen, values), Metadata(viewpoint=(0.0, 0.0, 0.0)))
