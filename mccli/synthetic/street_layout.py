"""The ground of a generated street, which runs along x: road, kerbs, sidewalks, verges and lots."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mccli.cloud import Column
from mccli.geometry import Points
from mccli.synthetic.solids import Pieces, sheet

HALF_LENGTH = 60.0
SURFACES = ("road", "sidewalk", "terrain")
ROAD, SIDEWALK, TERRAIN = range(3)
KERB_WIDTH = 0.05


@dataclass(frozen=True)
class Side:
    """One side of the street. Distances are measured outward from the road's edge."""

    sign: int  # of y
    edge: float  # from the road's middle
    kerb: float  # its height
    verge: float  # where the grass by the road ends
    walk: float  # where the sidewalk ends
    bank: float  # the gradient behind it
    ditch: float
    lots: Points  # where they meet, along x
    yards: Column  # each lot's surface
    steps: Points  # each lot's height above the sidewalk

    @classmethod
    def drawn(cls, sign: int, edge: float, style: str, rng: Generator) -> "Side":
        is_rural = style in ("country", "track")
        has_walk = rng.random() < {"city": 1, "suburb": 0.88, "country": 0.25, "track": 0}[style]
        verge = rng.uniform(0.7, 4) * (
            rng.random() < (0.9 if is_rural else 0.3 if style == "suburb" else 0.08)
        )
        width = rng.uniform(1.3, 5.5 if style == "city" else 3.2) * has_walk
        has_kerb = not is_rural or (has_walk and rng.random() < 0.5)
        lots = np.cumsum(rng.uniform(8, 26, 18)) - HALF_LENGTH - 20
        chances = {"city": (0.07, 0.83, 0.1), "suburb": (0.05, 0.15, 0.8)}.get(style, (0, 0, 1))
        yards = rng.choice(3, len(lots) + 1, p=chances)
        return cls(
            sign,
            edge,
            rng.uniform(0.04, 0.19) if has_kerb else rng.uniform(-0.04, 0.04),
            verge,
            verge + width,
            rng.normal(0, 0.16 if is_rural else 0.025),
            rng.uniform(0, 0.8) * (is_rural and not has_walk and rng.random() < 0.6),
            lots,
            yards,
            np.where(yards == TERRAIN, rng.uniform(-0.04, 0.16, len(yards)) * (not is_rural), 0),
        )

    @property
    def breaks(self) -> Points:
        """The distances at which the ground may fold."""
        folds = np.array([0, self.verge, self.walk])
        behind = self.walk + np.array([0.6, 1.2, 2, 3, 4, 5.5, 7, 9, 12, 16, 22, 30, 45])
        return np.concatenate([folds, folds + KERB_WIDTH, behind])


class Layout:
    def __init__(self, style: str, rng: Generator) -> None:
        self.style = style
        self.half_road = rng.uniform(1.2, 2.2) if style == "track" else 2.4 + 7 * rng.random() ** 2
        self.sides = [Side.drawn(sign, self.half_road, style, rng) for sign in (-1, 1)]
        self.camber = rng.uniform(0, 0.03)
        has_crossing = rng.random() < (0.55 if style in ("city", "suburb") else 0.15)
        self.crossing = rng.uniform(-28, 28) if has_crossing else 1e3
        self.half_crossing = rng.uniform(2.5, 7)
        self.crosses = rng.random(2) < 0.8  # on each side
        self._waves = rng.normal(size=(5, 2)) * np.array([0.08, 0.15, 0.3, 0.6, 1])[:, None]
        self._phases = rng.uniform(0, 2 * np.pi, 5)
        self._roll = rng.uniform(0.005, 0.06 if style in ("country", "track") else 0.02)

    def off_road(self, x: Points, y: Points, side: Side) -> Points:
        """The distance from the road's edge, negative on the road."""
        main = np.abs(y) - side.edge
        if not self.crosses[int(side.sign > 0)]:
            return np.asarray(main + 0 * x)
        return np.asarray(np.minimum(main, np.abs(x - self.crossing) - self.half_crossing))

    def _on_side(self, x: Points, y: Points, side: Side) -> tuple[Points, Points]:
        off, lot = self.off_road(x, y, side), np.searchsorted(side.lots, x)
        behind = np.maximum(off - side.walk, 0)
        surface = np.where(
            off < side.verge, TERRAIN, np.where(off < side.walk, SIDEWALK, side.yards[lot])
        )
        surface = np.where(off < 0, ROAD, surface)
        height = self.camber * np.clip(-off, 0, self.half_road) + side.kerb * np.clip(
            off / KERB_WIDTH, 0, 1
        )
        height += 0.015 * np.clip(off, 0, side.walk) + side.bank * np.minimum(behind, 12)
        height += (side.steps[lot] - side.kerb * (side.yards[lot] == ROAD)) * np.clip(
            behind / KERB_WIDTH, 0, 1
        )
        height -= side.ditch * np.clip(1 - np.abs(behind - 2) / 2, 0, 1)
        lengths = 1 / np.linalg.norm(self._waves, axis=1)
        rolling = np.sin(
            np.stack([x + 0 * y, y + 0 * x], -1) @ self._waves.T + self._phases
        ) @ np.minimum(lengths, 6)
        wildness = np.clip(behind / 4, 0.5 if self.style == "track" else 0.03, 1)
        return height + self._roll * rolling * np.where(
            surface == TERRAIN, wildness, np.minimum(wildness, 0.1 + 0.4 * (self.style == "track"))
        ), surface

    def height(self, x: ArrayLike, y: ArrayLike) -> float:
        side = self.sides[int(np.asarray(y) > 0)]
        return float(self._on_side(np.asarray(x), np.asarray(y), side)[0])

    def ground(self) -> Pieces:
        for side in self.sides:
            across = np.unique(np.concatenate([[0, side.edge / 2], side.edge + side.breaks]))
            beside = self.half_crossing + side.breaks[:8]
            along = [
                np.arange(-HALF_LENGTH, HALF_LENGTH + 1, 1.5),
                side.lots - 0.02,
                side.lots + 0.02,
            ]
            along += [self.crossing + beside, self.crossing - beside]
            x, y = np.meshgrid(
                np.unique(np.concatenate(along).clip(-HALF_LENGTH, HALF_LENGTH)), side.sign * across
            )
            triangles = sheet(np.stack([x, y, self._on_side(x, y, side)[0]], axis=2))
            middles = triangles.mean(axis=1)
            surfaces = self._on_side(middles[:, 0], middles[:, 1], side)[1]
            yield from ((name, triangles[surfaces == n]) for n, name in enumerate(SURFACES))
