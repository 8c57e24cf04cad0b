"""LAS and LAZ 1.0 to 1.4, through laspy."""

from mccli.io.las.reader import read
from mccli.io.las.writer import write

__all__ = ["read", "write"]
