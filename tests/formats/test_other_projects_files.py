"""Other projects' test files, if MCCLI_FORMAT_FILES names a folder with an `expected.tsv`."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

import mccli

from helpers import ROOT, ignoring_warnings

FOLDER = Path(os.environ.get("MCCLI_FORMAT_FILES", ROOT.parent / "shared/formats"))
LISTING = FOLDER / "expected.tsv"
ROWS = (
    list(csv.DictReader(LISTING.read_text().splitlines(), delimiter="\t"))
    if LISTING.exists()
    else []
)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_it_gives_the_expected_values(row):
    if "clear" in row["notes"]:
        with pytest.raises(mccli.MccliError, match=row["file"]):
            mccli.read(FOLDER / row["file"])
        return
    with ignoring_warnings():
        cloud = mccli.read(FOLDER / row["file"])
    counts = [len(cloud), 3 * len(cloud.faces)] if cloud.metadata.format == "stl" else [len(cloud)]
    assert int(row["point_count"]) in counts
    if len(cloud):
        points = cloud.xyz[cloud.finite()]
        expected = [row[corner].split() for corner in ("min_xyz", "max_xyz")]
        np.testing.assert_allclose([points.min(0), points.max(0)], np.float64(expected), 1e-7, 1e-9)
