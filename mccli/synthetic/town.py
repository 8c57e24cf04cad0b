"""A generated town on rolling ground, as an airborne survey delivers it."""

import numpy as np
from numpy.random import Generator

from mccli.cloud import Column, Metadata, PointCloud
from mccli.geometry import Points
from mccli.synthetic import scanners, things
from mccli.synthetic.solids import Pieces, World, placed, sheet

LABELS = ("ground", "vegetation", "building", "other")
CLASSES = np.array([2, 5, 6, 1], np.uint8)  # their ASPRS codes
LOT, LOTS_A_BLOCK, STREET = 22.0, 2, 12.0  # metres


def _level(x: Points | float, y: Points | float) -> Points:
    return np.asarray(0.04 * x + 2 * np.sin(x / 31) * np.cos(y / 43))


def _lot(x: float, y: float, rng: Generator) -> Pieces:
    def at(east: float, north: float) -> tuple[float, float, float]:
        return x + east, y + north, float(_level(x + east, y + north))

    is_park = rng.random() < 0.22
    if not is_park:
        is_block = rng.random() < 0.15
        length, depth, height = (
            rng.uniform((15, 12, 15), (20, 14, 26))
            if is_block
            else rng.uniform((9, 7, 3.5), (16, 10, 7.5))
        )
        yield from placed(things.building(length, depth, height, rng), at(0, -9))
    for _ in range(rng.integers(3, 7) if is_park else rng.integers(3)):
        yield from placed(
            things.tree(rng), at(rng.uniform(-9, 9), rng.uniform(-9 if is_park else 8, 10))
        )
    yield from placed(things.bush(rng), at(rng.choice([-10, 10]), rng.uniform(-9, 9)))


def _pieces(side: float, rng: Generator) -> Pieces:
    x, y = np.meshgrid(*[np.arange(-side / 2 - 10, side / 2 + 12, 2)] * 2)
    yield "ground", sheet(np.stack([x, y, _level(x, y)], axis=2))
    steps = np.arange(max(1, int(side / (LOT + STREET / LOTS_A_BLOCK))))
    lots = steps * LOT + steps // LOTS_A_BLOCK * STREET
    lots -= lots[-1] / 2
    for east in lots:
        for row, north in enumerate(lots):
            yield from _lot(east, north, rng)
            if row % LOTS_A_BLOCK == 0 and rng.random() < 0.7:
                kerb = north - LOT / 2 - 2
                car = (("other", triangles) for _, triangles in things.vehicle(rng))
                yield from placed(car, (east, kerb, float(_level(east, kerb))))


def town_survey(side: float = 150, density: float = 10, seed: int = 0) -> PointCloud:
    """A square in metres, with true `label` and `classification`, and numbered returns.

    `density` is in pulses a square metre. Half of those that meet leaves go on through them.
    """
    rng = np.random.default_rng(seed)
    pieces = list(_pieces(side, rng))
    solid = World(piece for piece in pieces if piece[0] != "vegetation")
    origins, directions = scanners.airborne(side, density, rng)
    first = scanners.scan(World(pieces), (origins, directions), 0.025, np.inf, rng)

    def labels_of(cloud: PointCloud) -> Column:
        return np.array([LABELS.index(n) for n in cloud.metadata.label_names.values()], np.int32)[
            cloud["label"]
        ]

    goes_on = (labels_of(first) == LABELS.index("vegetation")) & (rng.random(len(first)) < 0.5)
    onward = directions[: int(goes_on.sum())]
    last = scanners.scan(solid, (first.xyz[goes_on] - onward, onward), 0.025, np.inf, rng)
    labels = np.concatenate([labels_of(first), labels_of(last)])
    fields = {
        "label": labels,
        "classification": CLASSES[labels],
        "return_number": np.repeat(np.array([1, 2], np.uint8), [len(first), len(last)]),
        "number_of_returns": np.concatenate([1 + goes_on, np.full(len(last), 2)]).astype(np.uint8),
    }
    xyz = np.concatenate([first.xyz, last.xyz]).round(2)
    return PointCloud(xyz, fields, None, Metadata(label_names=dict(enumerate(LABELS))))
