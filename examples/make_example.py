"""Write an unlabelled, slightly noisy scan of something generated.

Usage: python examples/make_example.py chair|table|lamp|room|building|town|street FILE
       python examples/make_example.py survey|sweeps|classified FOLDER

`survey` is four tiles of one town, and `sweeps` two frames of a car's LiDAR. `classified` is
three tiles to train on, which have their true classes, with cars as class 64.
"""

import itertools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import mccli
from mccli import asprs
from mccli.crs import ReferenceSystem
from mccli.synthetic.indoors.scans import building_scan
from mccli.synthetic.shapes import SHAPES, shape_cloud
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey

RETURNS = ("return_number", "number_of_returns")
CAR = 64  # the first class that LAS leaves to its users


def only(cloud: mccli.PointCloud, *fields: str) -> mccli.PointCloud:
    return mccli.PointCloud(cloud.xyz, {name: cloud[name] for name in fields})


def scan_of(name: str) -> mccli.PointCloud:
    rng = np.random.default_rng(0)
    if name == "town":
        return only(town_survey(), *RETURNS)
    if name == "street":
        points = street_scan(rng, "suburb", 0).xyz
    elif name == "building":  # this seed gives two storeys of offices
        points = building_scan(np.random.default_rng(16), scanner="walk").xyz
    else:
        points = shape_cloud(name, 200_000 if name == "room" else 30_000).xyz
        points = points + rng.normal(0, 0.001, points.shape)
    return mccli.PointCloud(points.astype(np.float32))


def write_survey(folder: Path) -> None:
    """On a map, and unclassified but for a few false points under the ground."""
    town, middle = only(town_survey(120, 5), *RETURNS), np.array([500_000, 5_400_000, 300])
    is_noise = np.arange(len(town)) % 4000 == 0
    classes = np.where(is_noise, asprs.LOW_NOISE, asprs.UNCLASSIFIED).astype(np.uint8)
    town = replace(town, xyz=town.xyz + middle - np.outer(is_noise, (0, 0, 30)))
    town = town.with_fields({"classification": classes})
    town = town.with_metadata(crs=ReferenceSystem("EPSG:25832"))
    is_north, is_east = town["y"] >= middle[1], town["x"] >= middle[0]
    for north, east in itertools.product((0, 1), repeat=2):
        tile = town.select((is_north == north) & (is_east == east))
        mccli.write(tile, folder / f"{'sn'[north]}{'we'[east]}.laz")


def write_sweeps(folder: Path) -> None:
    """As KITTI stores them: rows of x, y, z and intensity in float32."""
    for number, style in enumerate(("suburb", "city")):
        rng = np.random.default_rng(number)
        points = street_scan(rng, style, 4).xyz
        rows = np.column_stack([points, rng.random(len(points))])
        rows.astype("<f4").tofile(folder / f"{number:06}.bin")


def write_classified(folder: Path) -> None:
    for seed, name in enumerate(("train/a", "train/b", "val/c"), 1):
        town = only(town_survey(90, 5, seed), "classification", *RETURNS)
        town["classification"][town["classification"] == asprs.UNCLASSIFIED] = CAR
        (folder / name).parent.mkdir(exist_ok=True)
        mccli.write(town, folder / f"{name}.laz")


FOLDERS = {"survey": write_survey, "sweeps": write_sweeps, "classified": write_classified}


def main(words: list[str]) -> None:
    if len(words) != 2 or words[0] not in (*SHAPES, "building", "town", "street", *FOLDERS):
        sys.exit(__doc__)
    name, path = words[0], Path(words[1])
    if name in FOLDERS:
        path.mkdir(parents=True, exist_ok=True)
        FOLDERS[name](path)
    else:
        mccli.write(scan_of(name), path)


if __name__ == "__main__":
    main(sys.argv[1:])
