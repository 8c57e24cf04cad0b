"""The options of a scoring run: the corruptions to apply, and what to report."""

import zlib
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
from numpy.random import Generator


@dataclass(frozen=True)
class Conditions:
    protocol: str = "uniform"
    sampling: str = "random"
    pose: str = "stored"
    up: str | None = None  # of the data; by default that of the model's training data
    points: int | None = None  # the most of each cloud; a mesh gives this many
    noise: float = 0.0  # a standard deviation, as a fraction of the diagonal
    color: bool = True
    orient: bool = True  # whether to orient normals, which needs a normal at every point
    seed: int = 0
    scale: float | None = None  # multiplies the coordinates; by default any pose draws an object's
    strays: float = 0.0  # false points to add, as a share
    # For objects.
    support: str | None = None  # "floor", "corner" for a wall too, or "table"
    by_prefix: bool = False  # whether to score apart the files whose names begin with each word
    # For scenes.
    returns: bool = True
    density: float = 0.0  # points a square metre to thin to
    half_rings: bool = False
    crop: float = 0.0  # the share of the points to keep, around one of them
    storeys: int = 1  # how many scenes to stack
    stacking: str = "above"  # or "offset", "mezzanine" or "stairs"
    mirrored: float = 0.0  # the share of the points to copy under the floor
    glass: str = "floor"  # or behind a "wall", or outside a "window"
    slope: float = 0.0  # of the site, along which a floor rises and walls stay plumb
    rivals: bool = False

    def generator(self, name: str, *purpose: int) -> Generator:
        """A cloud's draws hang on its file's name, and not on the order of the files."""
        name_hash = zlib.crc32(PurePath(name).name.encode(errors="replace"))
        return np.random.default_rng([self.seed, name_hash, *purpose])
