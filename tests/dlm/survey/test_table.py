from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlm
from dlm.io.survey import read_survey
from dlm.io.tables import TableOptions
from dlm.io.tables.numbers import parse_degrees
from tests.support.mangle import mangled

CLEAN = "id,lat,lon,height\nroof,48.1375,-11.575,12.5\nmast,-48.25,11.5,1218\n"
EXPECTED = [
    dlm.Sensor(id="roof", lat=48.1375, lon=-11.575, z=12.5),
    dlm.Sensor(id="mast", lat=-48.25, lon=11.5, z=1218),
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(folder, content, **options):
    (folder / "sensors.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_survey(folder / "sensors.csv", None, TableOptions(**options)).sensors


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        "Vermessung Süd;;;\r\n;;;\r\n" + EUROPEAN + ";;;\r\n",
        "sep=;\n" + EUROPEAN.replace("1218", "1.218,0"),
        CLEAN.replace("id,lat,lon,height", "Sensor ID, Latitude (°), LONGITUDE [deg], Height (m)"),
        CLEAN.replace(",", "   "),
        CLEAN.replace("48.1375,-11.575", '"48°08\'15""N",W 11° 34.5′').replace("-48.25", "−48.25"),
        CLEAN.replace("height", "alt_cm").replace("12.5", "1250").replace("1218", "121800"),
        CLEAN.replace("mast", "# moved in May\nid,lat,lon,height\nmast"),
        CLEAN.replace("height", "Height above ground (m)"),
    ],
    ids=range(10),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    found = read(tmp_path, content)
    assert [(s.id, s.lat, s.lon, s.z) for s in found] == [
        (s.id, pytest.approx(s.lat, abs=1e-12), pytest.approx(s.lon, abs=1e-12), s.z) for s in EXPECTED
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("48.1375", "148.1375"), "line 2: lat: latitude 148.1375 is out of range"),
        (CLEAN.replace("48.1375", "48,1375"), "line 2: it has more cells than the heading"),
        (CLEAN.replace("48.1375", "48.1375E"), "swapped"),
        (CLEAN.replace("1218", '"1,218"'), "line 3: 'height': '1,218' could be 1.2180 or 1218"),
        (EUROPEAN.replace("1218", "1.218"), "could be"),
        (CLEAN.replace("-11.575", "11.575-"), "is not an angle"),
        (CLEAN.replace("12.5", ""), "line 2: 'height': the cell is empty"),
        ("lat,lon,height,elevation\n48.1,11.5,12,520\n", "could both be the height"),
        (CLEAN.replace("height", "clock_offset"), "'clock_offset' may bear on"),
        (CLEAN.replace("roof", ""), "line 2: 'id': the cell is empty"),
        (CLEAN + "Total,0,0,1230.5\n", "summary"),
        (CLEAN.split("\n", 1)[1], "no row names the columns"),
        (b"PK\x03\x04rest", "xlsx or KMZ, but is damaged"),
        ("X,Y,name\n11.55,48.13,a\n11.54,48.14,b\n", "'X' and 'Y' could be degrees or metres"),
    ],
    ids=range(14),
)
def test_what_is_wrong_or_unclear_is_named(tmp_path, content, message):
    with pytest.raises(dlm.SiteError, match=message):
        read(tmp_path, content)


def test_a_surveyors_headings(tmp_path):
    assert read(tmp_path, "Point,N,E,Z\n1,4000.25,1040.5,520\n") == [
        dlm.Sensor(id="1", x=1040.5, y=4000.25, z=520)
    ]


def test_the_user_names_a_column_that_is_not_understood(tmp_path):
    finnish = CLEAN.replace("height", "Korkeus")
    with pytest.raises(dlm.SiteError, match="--column z=Korkeus"):
        read(tmp_path, finnish)
    assert read(tmp_path, finnish.replace("lat", "Leveys"), columns=["z=korkeus", "lat=Leveys"]) == EXPECTED
    assert read(tmp_path, finnish, columns=["z_cm=4"])[0].z == 0.125
    assert read(tmp_path, finnish, columns=["none=Korkeus"])[0].z == 0
    with pytest.raises(dlm.SiteError, match="no heading 'korkus'"):
        read(tmp_path, finnish, columns=["z=korkus"])


@pytest.mark.parametrize(("decimal", "height"), [("point", 1218), ("comma", 1.218)])
def test_the_user_names_the_decimal_mark(tmp_path, decimal, height):
    assert read(tmp_path, CLEAN.replace("1218", '"1,218"'), decimal=decimal)[1].z == height


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16"])
def test_text_that_is_not_utf_8_needs_its_encoding_and_keeps_its_names(tmp_path, encoding):
    content = CLEAN.replace("roof", "Север").replace("mast", "Mast 1").encode(encoding)
    with pytest.raises(dlm.SiteError, match=r"not UTF-8.*--encoding"):
        read(tmp_path, content)
    names = [(each.id, each.name) for each in read(tmp_path, content, encoding=encoding)]
    assert names == [("s1", "Север"), ("Mast_1", "Mast 1")]


@settings(derandomize=True, max_examples=25, database=None, deadline=None)
@given(st.integers(0, 89), st.integers(0, 59), st.integers(0, 599), st.sampled_from("NS"))
def test_degrees_minutes_and_seconds(degrees, minutes, tenths, letter):
    value = (degrees + minutes / 60 + tenths / 36000) * (1 if letter == "N" else -1)
    for text in (
        f"{degrees}°{minutes:02}'{tenths / 10}\"{letter}",
        f"{degrees}-{minutes:02}-{tenths / 10:05.2f} {letter}",
        f"{letter} {degrees} {minutes} {tenths / 10}",
    ):
        assert parse_degrees(text, "N", "S") == pytest.approx(value)


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(st.sampled_from([CLEAN, EUROPEAN]).flatmap(lambda text: mangled(text.encode())))
def test_a_damaged_table_is_read_or_refused_in_words(tmp_path_factory, content):
    with suppress(dlm.SiteError):
        assert all(abs(sensor.lat) <= 90 for sensor in read(tmp_path_factory.getbasetemp(), content))
