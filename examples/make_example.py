"""Write an unlabelled, slightly noisy scan of something generated.

Usage: python examples/make_example.py chair|table|lamp|room|town|street FILE
       python examples/make_example.py survey FOLDER
"""

import itertools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import mccli
from mccli.crs import ReferenceSystem
from mccli.synthetic.shapes import SHAPES, shape_cloud
from mccli.synthetic.street import street_scan
from mccli.synthetic.town import town_survey


def scan_of(name: str) -> mccli.PointCloud:
    rng = np.random.default_rng(0)
    if name == "town":
        town = town_survey()
        returns = {key: town[key] for key in ("return_number", "number_of_returns")}
        return mccli.PointCloud(town.xyz, returns)
    if name == "street":
        return mccli.PointCloud(street_scan(rng, "suburb", 0).xyz.astype(np.float32))
    points = shape_cloud(name, 200_000 if name == "room" else 30_000).xyz
    return mccli.PointCloud((points + rng.normal(0, 0.001, points.shape)).astype(np.float32))


def write_survey(folder: Path) -> None:
    """The town on a map, cut into four tiles."""
    town, middle = scan_of("town"), np.array([500_000, 5_400_000, 300])
    town = replace(town, xyz=town.xyz + middle).with_metadata(crs=ReferenceSystem("EPSG:25832"))
    is_north, is_east = town["y"] >= middle[1], town["x"] >= middle[0]
    folder.mkdir(parents=True, exist_ok=True)
    for north, east in itertools.product((0, 1), repeat=2):
        tile = town.select((is_north == north) & (is_east == east))
        mccli.write(tile, folder / f"{'sn'[north]}{'we'[east]}.laz")


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in (*SHAPES, "town", "street", "survey"):
        sys.exit(__doc__)
    if sys.argv[1] == "survey":
        write_survey(Path(sys.argv[2]))
    else:
        mccli.write(scan_of(sys.argv[1]), sys.argv[2])
