"""What a LAS file holds besides its points."""

from dataclasses import dataclass

import laspy

from mccli.cloud import Layout
from mccli.crs import CRS_NAME

# The record in which we keep label names and comments.
NOTES_USER, NOTES_RECORD = "mccli", 1
RAW_COORDINATES = ("X", "Y", "Z")


@dataclass(frozen=True)
class LasLayout(Layout):
    header: laspy.LasHeader  # with the scale, offset, CRS and other records
    waveforms: bytes = b""  # the internal record, with its own header

    def las_header(self) -> bytes:
        from mccli.io.las.writer import empty_file

        return empty_file(self)

    @property
    def _users(self) -> set[str]:
        return {record.user_id for record in [*self.header.vlrs, *(self.header.evlrs or ())]}

    def extras(self) -> list[str]:
        usual = {"LASF_Projection", "LASF_Spec", "laszip encoded", "copc", NOTES_USER}
        crs = [CRS_NAME] * ("LASF_Projection" in self._users) + ["waveforms"] * bool(self.waveforms)
        return crs + [f"record '{user}'" for user in sorted(self._users - usual)]
