"""Real things to stand in a generated scene."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from mccli.cloud import PointCloud

# By kind, of which any may be missing. Each has z up, `label` and the labels' names.
Props: TypeAlias = Mapping[str, Sequence[PointCloud]]
