"""Tells whether a cloud is the inside of a building, whose normals should face inward."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mccli.ext.surface import Floats
from mccli.geometry import spread_rows
from mccli.inference.labelling import Request
from mccli.inference.routing import indoor_frame
from mccli.preprocess.axes import square_axes
from mccli.preprocess.prepared import PreparedCloud

FEWEST_POINTS = 2000


def _is_empty_box(points: Floats, normals: Floats) -> bool:
    """Such a cloud may be a crate as well as a room, and no network can tell."""
    points = spread_rows(points, FEWEST_POINTS) @ square_axes(spread_rows(normals, FEWEST_POINTS)).T
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    depths = np.minimum(points - low, high - points).min(axis=1)
    return bool(np.quantile(depths, 0.99) < 0.03 * (high - low).min())


def upright_indoors(
    piece: PreparedCloud, normals: Floats, distinct: NDArray[np.bool_], request: Request
) -> Floats | None:
    """The turn that stands it upright, if it is indoors."""
    if distinct.sum() < FEWEST_POINTS or _is_empty_box(piece.queries, normals):
        return None
    frame = indoor_frame(
        piece if distinct.all() else replace(piece, xyz=piece.xyz[distinct]), request
    )
    return None if frame is None else frame.turn.astype(np.float32)
