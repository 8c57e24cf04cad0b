"""What a LAS file holds besides its points."""

from dataclasses import dataclass

import laspy

from mccli.cloud import Layout
from mccli.crs import CRS_NAME
from mccli.io.las.output import empty_file
from mccli.io.las.records import NOTES_USER, all_records


@dataclass(frozen=True)
class LasLayout(Layout):
    header: laspy.LasHeader  # with the scale, offset, CRS and other records
    waveforms: bytes = b""  # the internal record, with its own header

    def las_header(self) -> bytes:
        return empty_file(self.header, self.waveforms)

    @property
    def _users(self) -> set[str]:
        return {record.user_id for record in all_records(self.header)}

    def extras(self) -> list[str]:
        usual = {"LASF_Projection", "LASF_Spec", "laszip encoded", "copc", NOTES_USER}
        crs = [CRS_NAME] * ("LASF_Projection" in self._users) + ["waveforms"] * bool(self.waveforms)
        return crs + [f"record '{user}'" for user in sorted(self._users - usual)]
