"""Write an unlabelled, slightly noisy scan of something generated.

Usage: python examples/make_example.py chair|table|lamp|room|town|street FILE
"""

import sys

import numpy as np

import mccli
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


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in (*SHAPES, "town", "street"):
        sys.exit(__doc__)
    mccli.write(scan_of(sys.argv[1]), sys.argv[2])
