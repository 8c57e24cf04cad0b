"""LAS and LAZ 1.0 to 1.5, through laspy and lazrs."""

from mccli.io.las.reader import read
from mccli.io.las.writer import write

__all__ = ["read", "write"]
