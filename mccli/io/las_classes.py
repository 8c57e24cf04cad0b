"""The classes of point formats 0 to 5, which define fewer than the later ones.

It is outside `las`, so that labelling a cloud of another format never loads laspy.
"""

import numpy as np
from numpy.typing import NDArray

from mccli import asprs
from mccli.cloud import PointCloud
from mccli.errors import warn

OVERLAP = 12
_DEFINED = (*range(10), OVERLAP)
_POINT_FORMAT_AT = 104


def has_legacy_classes(cloud: PointCloud) -> bool:
    """Whether it came from point formats 0 to 5, directly or through a pipe."""
    header = (cloud.metadata.layout and cloud.metadata.layout.las_header()) or b""
    return len(header) > _POINT_FORMAT_AT and header[_POINT_FORMAT_AT] <= 5


def legacy_classes(codes: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """New codes for point formats 0 to 5: all noise is 7, and other reserved ones get a warning."""
    codes = np.where(codes == asprs.HIGH_NOISE, asprs.LOW_NOISE, codes)
    reserved = np.setdiff1d(np.flatnonzero(np.bincount(codes)), _DEFINED).tolist()
    if reserved:
        listed = ", ".join(f"{code} ({asprs.NAMES.get(code, 'unnamed')})" for code in reserved)
        warn(
            f"point formats 0 to 5 reserve the class {listed}: "
            "written as the later formats define it, which some programs do not expect"
        )
    return codes
