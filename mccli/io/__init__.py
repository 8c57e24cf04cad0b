"""Reads and writes clouds. Each format is one module and one line in `formats.py`."""

from mccli.io.files import read, write

__all__ = ["read", "write"]
