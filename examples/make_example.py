"""Write an unlabelled, slightly noisy scan of a generated shape.

Usage: python examples/make_example.py chair|table|lamp|room FILE
"""

import sys

import numpy as np

import mccli
from mccli.sampling.shapes import SHAPES, shape_cloud


def main(shape: str, path: str) -> None:
    points = shape_cloud(shape, 200_000 if shape == "room" else 30_000).xyz
    noise = np.random.default_rng(0).normal(0, 0.001, points.shape)
    mccli.write((points + noise).astype(np.float32), path)


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in SHAPES:
        sys.exit(__doc__)
    main(*sys.argv[1:])
