"""A cloud seen as a surface, with whatever is missing estimated on first use."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccli import ext
from mccli.geometry import Points, to_local, unit_rows

NEIGHBOURS = 12


class Surface:
    def __init__(self, points: Points, normals: Points | None = None) -> None:
        self.points = points
        # Some programs store zeros in place of normals that they never computed.
        usable = normals is not None and np.mean(np.abs(normals).sum(axis=1) > 0) > 0.5
        self.stored_normals = None
        self._farthest = np.empty(0, np.int32)
        if normals is not None and usable:
            self.stored_normals = unit_rows(np.nan_to_num(normals, posinf=0, neginf=0))

    @cached_property
    def _distinct(self) -> tuple[NDArray[np.float32], NDArray[np.int32], NDArray[np.intp]]:
        """Points without their copies, the neighbours of each, and each row's place among them."""
        local = to_local(self.points)
        tree = ext.KdTree(local)
        neighbours, distances = tree.nearest(local, NEIGHBOURS)
        if distances.shape[1] == 1 or np.mean(distances[:, 1] == 0) < 0.1:
            return local, neighbours, np.arange(len(local))
        local, places = np.unique(local, axis=0, return_inverse=True)
        return local, ext.KdTree(local).nearest(local, NEIGHBOURS)[0], places.ravel()

    @cached_property
    def _planes(self) -> Points:
        local, neighbours, places = self._distinct
        if self.stored_normals is None:
            return ext.fit_planes(local, neighbours)
        planes = np.empty_like(local)
        planes[places] = self.stored_normals
        return planes

    @cached_property
    def normals(self) -> Points:
        """The stored normals, or else plane fits that point outward."""
        if self.stored_normals is not None:
            return self.stored_normals
        local, neighbours, places = self._distinct
        signs = ext.orient(local, self._planes, neighbours, (0, 0, 1))
        return np.asarray(self._planes * signs[:, None])[places]

    def farthest_first(self, count: int) -> NDArray[np.int32]:
        """Rows in an order in which each is the farthest from all before it."""
        if len(self._farthest) < count:
            self._farthest = ext.farthest_points(to_local(self.points), count)
        return self._farthest[:count]

    def visible_from(self, view: ArrayLike) -> NDArray[np.bool_]:
        local, neighbours, places = self._distinct
        return ext.visible_from(local, self._planes, neighbours, view)[places]
