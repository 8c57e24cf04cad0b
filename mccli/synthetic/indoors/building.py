"""A building of one to three unequal storeys: homes, offices, workshops, halls and car parks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from mccli.cloud import PointCloud
from mccli.synthetic import things
from mccli.synthetic.indoors import ceilings, walls
from mccli.synthetic.indoors.furniture import Part, furnished
from mccli.synthetic.indoors.plan import Rectangle, divided
from mccli.synthetic.solids import Pieces, box, placed, repeated, rod

# Each use's share, its heights, and the longest sides of its rooms.
USES = {
    "office": (0.45, (2.3, 3.6), (3.5, 14)),
    "workshop": (0.3, (2.8, 9), (6, 30)),
    "hall": (0.17, (2.6, 9), (10, 40)),
    "car park": (0.08, (2.2, 3.2), (30, 40)),
}
RISER, TREAD = 0.18, 0.27


@dataclass(frozen=True)
class Storey:
    area: Rectangle
    level: float  # of its floor
    height: float  # up to the lowest part of its ceiling
    use: str


def _railing(area: Rectangle) -> Pieces:
    for start, end in zip(area.corners, np.roll(area.corners, 1, axis=0), strict=True):
        length, along = float(np.hypot(*(end - start))), end - start
        posts = repeated(
            box(0, 0, 0, 1, 0.02, 0.02), np.arange(0, length, 0.9)[:, None] * (1, 0, 0)
        )
        rails = [box(length / 2, 0, z, z + 0.04, length / 2, 0.02) for z in (0.5, 1)]
        railing = [("other", np.concatenate([posts, *rails]))]
        yield from placed(railing, (*start, 0), np.arctan2(along[1], along[0]))


def _stairs(well: Rectangle, climb: float) -> Pieces:
    """Flights that go to and fro along x, with a landing at each turn."""
    steps = max(int((min(well.sides[0], 5) - 1.1) / TREAD), 3)
    flights = max(round(climb / RISER / steps), 1)
    riser, width = climb / flights / steps, min(well.sides[1] / 2, 1.3)
    for flight in range(flights):
        is_back, z = flight % 2, flight * steps * riser
        x = well.x0 + TREAD * (np.arange(steps)[:: -1 if is_back else 1] + 0.5)
        step = box(0, well.y0 + width * (0.5 + is_back), -0.1, riser, TREAD / 2, width / 2)
        yield "other", repeated(step, np.column_stack([x, 0 * x, z + riser * np.arange(steps)]))
        if flight < flights - 1 and not is_back:
            start, top = well.x0 + steps * TREAD, z + steps * riser
            yield from _slab(Rectangle(start, well.y0, start + 1.1, well.y0 + 2 * width), top, 0.15)


def _slab(area: Rectangle, top: float, thickness: float) -> Pieces:
    under, sides, upper = np.split(area.box(top - thickness, top), 3)
    yield from (("ceiling", under), ("wall", sides), ("floor", upper))


def _columns(area: Rectangle, height: float, rng: Generator) -> Pieces:
    step, half, is_round = rng.uniform(3.5, 8, 2), rng.uniform(0.08, 0.4), rng.random() < 0.3
    for x in np.arange(area.x0 + step[0], area.x1 - 1, step[0]):
        for y in np.arange(area.y0 + step[1], area.y1 - 1, step[1]):
            yield (
                "wall",
                rod(x, y, 0, height, half) if is_round else box(x, y, 0, height, half, half),
            )


def _outside(area: Rectangle, rng: Generator) -> Pieces:
    """What is seen through the windows."""
    ground = -rng.uniform(0.05, 0.3) if rng.random() < 0.6 else -rng.uniform(3, 12)
    yield "floor", area.shrunk(-60).box(ground - 1, ground)
    for angle in rng.uniform(0, 2 * np.pi, 9):
        kind = rng.random()
        reach = np.hypot(*area.sides) / 2 + rng.uniform(4, 20) + 12 * (kind < 0.4)
        place = (*(area.middle + reach * np.array([np.cos(angle), np.sin(angle)])), ground)
        if kind < 0.4:
            yield from placed([("wall", box(0, 0, 0, rng.uniform(3, 20), 9, 6))], place)
        else:
            thing = things.tree(rng, 400) if kind < 0.75 else things.vehicle(rng)
            yield from placed((("other", mesh) for _, mesh in thing), place, angle)


class Building:
    def __init__(self, props: Sequence[PointCloud], rng: Generator, most_storeys: int = 3) -> None:
        self.storeys: list[Storey] = []
        self.parts: list[Part] = []
        count = min(rng.choice([1, 2, 3], p=(0.55, 0.3, 0.15)), most_storeys)
        longest = 30 / count**0.6
        area = Rectangle(0, 0, *np.exp(rng.uniform(np.log((6, 4)), np.log(longest))))
        self.parts += [Part(*piece) for piece in _outside(area, rng)]
        level, well, slab = 0.0, None, 0.2
        for number in range(count):
            use = rng.choice(list(USES), p=[share for share, _, _ in USES.values()])
            storey = Storey(area, level, float(np.exp(rng.uniform(*np.log(USES[use][1])))), use)
            above, next_well = self._above(area, rng) if number < count - 1 else (None, None)
            rise, top = ceilings.profile(area, above is None, rng)
            next_slab = float(np.exp(rng.uniform(np.log(0.15), np.log(1.2))))
            climb = storey.height + top + next_slab
            pieces = [p for part in area.without(well) for p in _slab(part, 0, 0.6 * slab)]
            pieces += _railing(well) if well else ()
            pieces += _stairs(next_well, climb) if next_well else ()
            is_bare = use != "office" or rng.random() < 0.2
            for part in area.without(next_well):
                pieces.append(("ceiling", ceilings.surface(part, storey.height, rise)))
                pieces += ceilings.services(part, storey.height, storey.height + top, is_bare, rng)
            pieces += walls.outer_walls(area, climb, rng)
            parts = [Part(*piece) for piece in pieces]
            parts += self._interior(storey, well, storey.height + top, props, rng)
            self.parts += [
                replace(p, triangles=p.triangles + np.array([0, 0, level])) for p in parts
            ]
            self.storeys.append(storey)
            area, level, well, slab = above or area, level + climb, next_well, next_slab

    @staticmethod
    def _above(area: Rectangle, rng: Generator) -> tuple[Rectangle, Rectangle | None]:
        """The next storey's plan, and the opening in its floor for stairs or a mezzanine."""
        if rng.random() < 0.3:
            return area, replace(area, x1=area.x0 + rng.uniform(0.3, 0.65) * area.sides[0])
        low, high = area.corners[[0, 2]] + rng.uniform(-0.25, 0.25, (2, 2)) * area.sides
        above = Rectangle(low[0], low[1], high[0], high[1])
        well = area.overlap(above).place_for(rng.uniform((3, 2), (5, 2.8)), rng, True)
        return above, well if rng.random() < 0.7 else None

    @staticmethod
    def _interior(
        storey: Storey,
        well: Rectangle | None,
        top: float,
        props: Sequence[PointCloud],
        rng: Generator,
    ) -> Iterator[Part]:
        fullness = (
            0 if rng.random() < (0.6 if storey.use == "hall" else 0.12) else rng.uniform(0.1, 0.6)
        )
        for part in storey.area.without(well):
            if part.sides.min() < 1.5:
                continue
            rooms, partitions = divided(part, rng.uniform(*USES[storey.use][2]), rng)
            pieces = [p for ends in partitions for p in walls.wall(ends, top, False, rng)]
            for room in rooms:
                if rng.random() < 0.6:
                    pieces += _columns(room, top, rng)
                stage = room.place_for(room.sides * rng.uniform(0.35, 1, 2), rng, True)
                if stage and room.area > 40 and rng.random() < 0.08:
                    rise = rng.uniform(0.15, min(1.2, storey.height - 2))
                    pieces += _slab(stage, rise, rise + 0.05)
                elif fullness:
                    yield from furnished(room, storey.height, storey.use, fullness, props, rng)
            yield from (Part(*piece) for piece in pieces)
