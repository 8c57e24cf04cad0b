"""What a LAS file holds besides its points."""

from dataclasses import dataclass

import laspy

from mccli.cloud import Layout

# The record in which we keep label names and comments.
NOTES_USER, NOTES_RECORD = "mccli", 1
RAW_COORDINATES = ("X", "Y", "Z")


@dataclass(frozen=True)
class LasLayout(Layout):
    header: laspy.LasHeader  # with the scale, offset, CRS and other records

    @property
    def _users(self) -> set[str]:
        return {record.user_id for record in [*self.header.vlrs, *(self.header.evlrs or ())]}

    @property
    def is_georeferenced(self) -> bool:
        return "LASF_Projection" in self._users

    def extras(self) -> list[str]:
        usual = {"LASF_Projection", "LASF_Spec", "laszip encoded", "copc", NOTES_USER}
        crs = ["coordinate reference system"] if self.is_georeferenced else []
        return crs + [f"record '{user}'" for user in sorted(self._users - usual)]
