"""Normals as they are estimated, and the choice of how to orient them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mccli.errors import CloudError, warn
from mccli.ext.surface import Floats
from mccli.geometry import Points, distinct_rows, is_line
from mccli.inference.labelling import Request
from mccli.inference.normals import orientation, stored
from mccli.inference.normals.indoors import upright_indoors
from mccli.preprocess.prepared import PreparedCloud
from mccli.progress import log

Estimator = Callable[[Floats, Floats], Floats]  # from a surface and queries to normals


@dataclass(frozen=True)
class UnsignedNormals:
    """The normals of one piece, and what is known of their signs."""

    piece: PreparedCloud
    normals: Floats
    distinct: NDArray[np.bool_]  # of the piece's surface
    own: Floats | None  # the file's unit normals, 0 where it has none
    scanners: Points | None  # where each point was seen from

    @classmethod
    def of(
        cls, piece: PreparedCloud, estimate: Estimator, own: Floats | None, scanners: Points | None
    ) -> "UnsignedNormals":
        distinct = distinct_rows(piece.surface)
        if distinct.sum() < 3:
            raise CloudError("normals need at least 3 distinct points")
        if is_line(piece.surface):
            warn("its points lie on one line, so their normals are arbitrary")
        found = estimate(piece.surface.compress(distinct, axis=0), piece.queries)
        return cls(piece, found, distinct, own, scanners)

    def best_orientation(self, turn: Floats, request: Request) -> tuple[str, Floats]:
        """The arguments for `oriented`. A building has its own `turn`."""
        piece, is_mesh = self.piece, self.piece.surface_normals is not None
        if self.own is not None and not is_mesh:
            if stored.are_consistent(self.own, self.normals, piece.queries):
                return "stored", turn
            log.info("its own normals are not consistent, so they do not give the signs")
        if self.scanners is not None:
            return "viewpoint", turn
        upright = None if is_mesh else upright_indoors(piece, self.normals, self.distinct, request)
        return ("outward", turn) if upright is None else ("inward", upright)

    def oriented(self, method: str, turn: Floats, seed: int) -> Floats:
        """`turn` takes the up axis to z."""
        piece, faces = self.piece, self.piece.surface_normals
        if method == "viewpoint" and self.scanners is not None:
            return orientation.towards(self.normals, piece.xyz[: piece.answers], self.scanners)
        if method == "stored" and self.own is not None and (rows := self.own.any(axis=1)).any():
            guides = piece.queries[rows], self.own[rows]
            return orientation.like_nearest(self.normals, piece.queries, *guides)
        if method == "up":
            return orientation.flipped_where(self.normals, self.normals @ turn[2])
        if method == "none":
            return self.normals

        def spread(normals: Points) -> Floats:
            choose = orientation.inward if method == "inward" else orientation.outward
            upright = normals.astype(np.float32) @ turn.T, piece.surface @ turn.T
            return choose(*upright, self.distinct, seed) @ turn

        if faces is None:
            return spread(self.normals)
        facing = spread(faces) if method == "inward" else faces
        return orientation.like_nearest(self.normals, piece.queries, piece.surface, facing)
