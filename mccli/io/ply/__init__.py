"""PLY, in all three encodings, with every element and property kept.

plyfile is not used: it is GPL, ten times slower on text, and refuses headers that real tools write.
"""

from mccli.io.ply.reader import read
from mccli.io.ply.writer import write

__all__ = ["read", "write"]
