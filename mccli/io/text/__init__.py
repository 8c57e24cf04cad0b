"""XYZ, CSV, PTS and their kin, as programs and people save them."""

from mccli.io.text.reader import read
from mccli.io.text.writer import write

__all__ = ["read", "write"]
