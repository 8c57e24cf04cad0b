"""A generated street, from a city canyon to a track in the woods, and a labelled scan of it."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from mccli.cloud import Column, PointCloud
from mccli.geometry import Points
from mccli.synthetic import rigs, scanners, things
from mccli.synthetic.solids import Pieces, World, placed
from mccli.synthetic.street_layout import HALF_LENGTH, TERRAIN, Layout, Side

STYLES = {"city": 0.33, "suburb": 0.42, "country": 0.17, "track": 0.08}
BUSY_LENGTH = 45.0  # either way; beyond it a scanner sees too little for things to be worth making


class _Street:
    def __init__(self, style: str, rng: Generator) -> None:
        self.layout, self.rng = Layout(style, rng), rng
        self.is_rural = style in ("country", "track")

    def _put(
        self, pieces: Pieces, side: Side, x: float, off: float, room: float = 0, turn: float = 0
    ) -> Pieces:
        """Stand a thing `off` the road's edge, facing it, unless a crossing needs the `room`."""
        y = side.sign * (side.edge + off)
        nearest = np.clip(self.layout.crossing, x - room, x + room)
        if (
            self.layout.off_road(np.asarray(nearest), np.asarray(y), side)
            < min(off, side.walk + 0.2) - 0.01
        ):
            return ()
        return placed(pieces, (x, y, self.layout.height(x, y)), turn + np.pi * (side.sign < 0))

    def _scatter(
        self,
        make: Callable[[Generator], Pieces],
        mean: float,
        side: Side,
        near: float,
        far: float,
        turns: bool = True,
    ) -> Pieces:
        rng = self.rng
        for _ in range(rng.poisson(mean * rng.exponential())):
            x, off = (
                rng.triangular(-BUSY_LENGTH, 0, BUSY_LENGTH),
                near + (far - near) * rng.random() ** 1.5,
            )
            yield from self._put(
                make(rng), side, x, off, turn=rng.uniform(0, 7) if turns else rng.normal(0, 0.1)
            )

    def _lots(self, side: Side) -> Pieces:
        rng, is_city = self.rng, self.layout.style == "city"
        usual = rng.choice([0, rng.uniform(0, 3)]) if is_city else rng.uniform(1, 9)
        for lot, (start, end) in enumerate(zip(side.lots, side.lots[1:], strict=False), 1):
            x, length, is_green = (start + end) / 2, end - start, side.yards[lot] == TERRAIN
            if abs(x) > HALF_LENGTH:
                continue
            setback = usual + rng.exponential(0.4 if is_city else 2) + 12 * self.is_rural
            if rng.random() < (0.12 if self.is_rural else 0.85):
                height = rng.uniform(6, 30) if is_city else rng.uniform(2.6, 10)
                front = length * (1 if is_city else rng.uniform(0.5, 0.9))
                house = things.building(front, rng.uniform(7, 15), height, rng)
                yield from self._put(house, side, x, side.walk + setback, front / 2)
            if (
                setback > 1.2
                and abs(x) < BUSY_LENGTH
                and rng.random() < (0.25 if self.is_rural else 0.7)
            ):
                front, kind = length * rng.uniform(0.6, 1), rng.random()
                if kind < 0.6 or not is_green:
                    yield from self._put(
                        things.fence(front, rng),
                        side,
                        x,
                        side.walk + 0.15 + 0.6 * self.is_rural,
                        front / 2,
                    )
                if kind > 0.45 and is_green:
                    yield from self._put(
                        things.hedge(front, rng), side, x, side.walk + 0.9, front / 2
                    )
            for _ in range(
                rng.poisson(2.5) if is_green and setback > 2 and abs(x) < BUSY_LENGTH else 0
            ):
                plant = things.tree(rng) if rng.random() < 0.35 else things.bush(rng)
                yield from self._put(
                    plant, side, rng.uniform(start, end), side.walk + rng.uniform(1, setback)
                )

    def _traffic(self, side: Side) -> Pieces:
        rng = self.rng
        parked = 0 if self.is_rural or side.edge < 3 else rng.choice([0, 0.3, 0.8])
        off = rng.choice([-1.1, -1.1, -1.1, 0.1 if side.walk > 2.2 else -1.1])
        for x in np.arange(-BUSY_LENGTH, BUSY_LENGTH, 6):
            if (
                rng.random() < parked
                and abs(x - self.layout.crossing) > self.layout.half_crossing + 3
            ):
                turn = rng.normal(0, 0.03) + np.pi * rng.integers(2)
                yield from self._put(
                    things.vehicle(rng), side, x + rng.uniform(-0.4, 0.4), off, turn=turn
                )
            if abs(x) > 7 and side.edge > 2.4 and rng.random() < 0.06:
                lane = rng.uniform(1.2 - side.edge, max(-1.2 - 2 * (parked > 0), 1.2 - side.edge))
                yield from self._put(things.vehicle(rng), side, x, lane)

    def walkers(self) -> Pieces:
        """Close to the scanner, on the road and off it."""
        for _ in range(self.rng.poisson(4)):
            x, y = self.rng.normal(0, (9, 5))
            if np.hypot(x, y) > 2:
                foot = (x, y, self.layout.height(x, y))
                yield from placed(things.person(self.rng), foot, self.rng.uniform(0, 7))

    def pieces(self) -> Pieces:
        yield from self.layout.ground()
        for side in self.layout.sides:
            yield from self._lots(side)
            yield from self._traffic(side)
            walk = max(side.walk - 0.3, 0.5)
            yield from self._scatter(things.pole, 2 if self.is_rural else 6, side, 0.3, walk, False)
            yield from self._scatter(things.person, 0.5 if self.is_rural else 4, side, 0.4, walk)
            yield from self._scatter(things.person, 0.3, side, -side.edge + 1, 0)
            yield from self._scatter(
                things.furniture, 0.3 if self.is_rural else 2, side, 0.5, walk, False
            )
            if self.is_rural:
                yield from self._scatter(things.tree, 12, side, side.walk + 1, 30)
                yield from self._scatter(things.bush, 16, side, side.walk + 1, 20)
            elif side.walk > 2.5:
                yield from self._scatter(things.tree, 3, side, 0.6, max(side.verge - 0.5, 0.9))


def _with_grass(xyz: Points, is_terrain: Column, rng: Generator) -> None:
    x, y = xyz[is_terrain, :2].T
    tufts = 1 + 0.6 * np.sin(2.1 * x + np.sin(1.7 * y)) * np.sin(1.3 * y + np.sin(2.9 * x))
    xyz[is_terrain, 2] += 0.008 * 9 ** rng.random() * tufts * np.abs(rng.normal(size=len(x)))


def street_scan(rng: Generator, style: str | None = None, spinner: int | None = None) -> PointCloud:
    """In metres with z up and the scanner at the origin. `label` has the names of `streets`."""
    street = _Street(style or rng.choice(list(STYLES), p=list(STYLES.values())), rng)
    world, kind = World(street.pieces()), rng.random() * (spinner is None)
    lane = rng.uniform(-1, 1) * max(street.layout.half_road - 3.2, 0.3)
    world.triangles -= np.array([0, lane, street.layout.height(0, lane)], np.float32)
    origins, directions = (
        scanners.spinning(rng, spinner)
        if kind < 0.72
        else scanners.profiler(rng)
        if kind < 0.88
        else scanners.tripod(rng)
    )
    if origins.ndim == 1:
        bend = rng.normal(0, 0.006) * (rng.random() < 0.5)
        world.triangles[..., 1] += bend * world.triangles[..., 0] ** 2
    return _scanned(world, (origins, directions), rng)


def rig_scan(rng: Generator) -> PointCloud:
    """Like `street_scan`, from the sensors of robots and mapping rigs, and with more people."""
    street = _Street(rng.choice(list(STYLES), p=(0.25, 0.35, 0.2, 0.2)), rng)
    world = World([*street.pieces(), *street.walkers()])
    lane = rng.uniform(-1, 1) * max(street.layout.half_road - 2.6, 0.3)
    world.triangles -= np.array([0, lane, street.layout.height(0, lane)], np.float32)
    if rng.random() < 0.75:
        return _scanned(world, rigs.sweep(rng), rng)
    cloud = _scanned(world, rigs.drive(rng), rng)
    cloud.xyz[:] += rng.normal(0, rng.uniform(0.003, 0.035), cloud.xyz.shape)  # the poses' errors
    return cloud


def _scanned(world: World, rays: scanners.Rays, rng: Generator) -> PointCloud:
    """A sensor that stands still ends up at the origin."""
    cloud, origins = scanners.scan(world, rays, rng.uniform(0.004, 0.025), 70, rng), rays[0]
    names, labels = np.array(world.names), cloud["label"]
    _with_grass(cloud.xyz, names[labels] == "terrain", rng)
    # Lasers that are calibrated apart disagree a little on height.
    cloud.xyz[:, 2] += rng.uniform(0, 0.015) * np.sin(
        400 / np.hypot.reduce(cloud.xyz[:, :2], axis=1).clip(1)
    )
    cloud.xyz[:] -= origins if origins.ndim == 1 else 0
    is_glass = names[labels] == "glass"
    if is_glass.any():
        labels[is_glass] = world.names.index("vehicle")
    return cloud.select(rng.random(len(cloud)) < np.where(is_glass, 0.4, rng.uniform(0.85, 1)))
