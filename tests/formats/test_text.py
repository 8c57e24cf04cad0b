import csv
import io

import numpy as np
import pytest

import mccli
from mccli.cloud import Metadata, PointCloud

from helpers import ignoring_warnings, read_bytes, sphere, to_bytes

CLEAN = "x,y,z\n612345.25,5123456.5,-0.75\n612346.5,5123457.25,1.5\n612347.75,5123458.5,2.25\n"
XYZ = np.loadtxt(io.StringIO(CLEAN), delimiter=",", skiprows=1)
BODY = CLEAN.partition("\n")[2]


def columns_in(order, header):
    return "\n".join([header, *(",".join(map(str, row)) for row in XYZ[:, order].tolist())])


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "  " + CLEAN.replace(",", "  \t "),
    "pipes": CLEAN.replace(",", " | "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": BODY.replace(",", " ").replace(".", ","),
    "quoted decimal commas": '"'
    + CLEAN.strip().replace(",", '";"').replace("\n", '"\n"').replace(".", ",").replace(";", ",")
    + '"',
    "thousands": CLEAN.replace(",", ";").replace("6123", "612,3").replace("51234", "5,123,4"),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "title": "Survey 2024, site 7\n\n" + CLEAN,
    "excel separator line": "sep=,\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN.replace("1.5\n", "1.5\n// second day\n"),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "count line": "3\n" + BODY,
    "cloudcompare": "//X,Y,Z\n3\n" + BODY,
    "units": "X (m) Y (m) Z (m)\n" + BODY.replace(",", " "),
    "units row": "x,y,z\nm,m,m\n" + BODY,
    "dashes for units": "x,y,z\n-,-,-\n" + BODY,
    "reordered": columns_in([2, 0, 1], "Z,X,Y"),
    "synonyms": columns_in([1, 0, 2], "Northing,EASTING,Elevation [m]"),
    "repeated header": CLEAN.replace("1.5\n", "1.5\nx,y,z\n"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_text_as_people_save_it_gives_the_clean_cloud(name):
    cloud = read_bytes(VARIANTS[name])
    np.testing.assert_array_equal(cloud.xyz, XYZ)
    assert not cloud.fields


def test_ids_and_text_columns_are_kept():
    text = 'Point,E,N,H,Code,Stamp\n007,1.5,2.5,3.5,"Tür, alt",1700000000000000001\n'
    text += "008,4.5,5.5,6.5,,2\n"
    with pytest.warns(mccli.MccliWarning, match="line 2 is not UTF-8"):
        cloud = read_bytes(text.encode("cp1252"))
    np.testing.assert_array_equal(cloud.xyz, [[1.5, 2.5, 3.5], [4.5, 5.5, 6.5]])
    assert cloud["Point"].tolist() == ["007", "008"]
    assert cloud["Code"].tolist() == ["Tür, alt", ""]
    assert cloud["Stamp"].tolist() == [1700000000000000001, 2]


@pytest.mark.parametrize(
    ("extra", "names"),
    [
        ("0 0.6 0.8", ["nx", "ny", "nz"]),
        ("0 0 1", ["nx", "ny", "nz"]),
        ("255 12 0", ["red", "green", "blue"]),
        ("0.5 7.5 9.1", ["column4", "column5", "column6"]),
        ("0.25 255 12 0", ["column4", "red", "green", "blue"]),
        ("255 12 0 0 0.6 0.8", ["red", "green", "blue", "nx", "ny", "nz"]),
    ],
)
def test_the_values_show_what_unnamed_columns_are(extra, names):
    assert list(read_bytes(f"1.5 2 3 {extra}\n4 5 6 {extra}\n").fields) == names


def test_columns_settle_it():
    cloud = read_bytes("9 2 1 3 0 0 1\n", columns="_,y,x,z,r,g,b")
    assert cloud.xyz.tolist() == [[1, 2, 3]] and list(cloud.fields) == ["red", "green", "blue"]


def test_a_leading_counter_is_an_id_and_says_so():
    with pytest.warns(mccli.MccliWarning, match="line 1.*id"):
        cloud = read_bytes("".join(f"{n} {x} {y} {z}\n" for n, (x, y, z) in enumerate(XYZ, 1)))
    np.testing.assert_array_equal(cloud.xyz, XYZ)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2 3\n4 5\n", "line 2 has 2 values"),
        ("x,y,z\n1,2,3\n4,five,6\n", "line 3: 'five'"),
        ("1 2 3 4\n1 oops 3 4\n5 6 7 8\n", "line 2: 'oops'"),
        ("x,y,z\n1,5,2,5,3,5\n", "line 1 has 3 names"),
        ("a,b,c,d\n1,2,3,4\n", "line 1.*--columns"),
        ("1,5;2;3\n1.5;2;3\n", "line 1 has '1,5' and line 2 has '1.5'"),
        ("5\n1 2 3\n", "truncated"),
        ("Dear reader,\nthis is a letter.\n", "not a point cloud"),
    ],
)
def test_what_is_wrong_or_ambiguous_names_its_line(text, cause):
    with pytest.raises(mccli.MccliError, match=cause):
        read_bytes(text)


@pytest.mark.parametrize(
    ("text", "cause", "rows"),
    [
        ("1\n1 2 3\n4 5 6\n", "announces 1 points and has 2", 2),
        ("x y z\n1 2 3 4\n1 2 3\n5 6 7\n", "line 2", 2),
        ("1,234\t5,678\t9,123\n", "line 1.*ambiguous", 1),
        ("id,x,y,z\na,1,2,3\nb,1,2,3\nTotal,2,4,6\n", "line 4 is not a point", 2),
        ("1 2 3\nEND OF DATA\n", "line 2 is not a point", 1),
    ],
)
def test_what_is_doubtful_gets_a_warning(text, cause, rows):
    with pytest.warns(mccli.MccliWarning, match=cause):
        assert len(read_bytes(text)) == rows


def test_a_table_of_many_blocks_is_read_exactly():
    points = sphere(60_000)
    np.testing.assert_array_equal(read_bytes(to_bytes(points, "xyz")).xyz, points)


def test_a_spreadsheet_will_not_run_our_text():
    names = Metadata(label_names={0: "=HYPERLINK(1)"})
    fields = {"label": [0, 0], "@sum": np.array(["+1+x", "-2+x"])}
    rows = list(
        csv.reader(
            io.StringIO(to_bytes(PointCloud(XYZ[1:], fields, metadata=names), "csv").decode())
        )
    )
    assert rows[0][-2] == "'@sum" and rows[1][-2:] == ["'+1+x", "'=HYPERLINK(1)"]
    assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row)


@pytest.mark.parametrize("format", ["ply", "pcd", "xyz", "las"])
def test_a_newline_cannot_break_a_header(format):
    hostile = "a\nend_header\r\nDATA ascii\u2028 1 2 3"
    metadata = Metadata(comments=(hostile,), label_names={0: hostile})
    with ignoring_warnings():
        result = read_bytes(
            to_bytes(PointCloud(XYZ, {"b\nc": [1, 2, 3]}, metadata=metadata), format)
        )
    np.testing.assert_allclose(result.xyz, XYZ)
    assert result.metadata.label_names[0].startswith("a end_header DATA ascii")
