"""One survey, in every form that it arrives in."""

import io
import json
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from pyproj import Geod, Transformer

import dlm
from dlm.io.survey import Survey, draft_site, read_survey
from dlm.io.survey.findings import unclear_heights
from tests.support.mangle import mangled

LAT = np.array([48.131305363, 48.131440263, 48.132294634, 48.1323396])
LON = np.array([11.550237376, 11.549095451, 11.549028267, 11.55050608])
Z = np.array([12.0, 8.125, 15.0, 10.0])


def rows(pattern, *columns):
    """`pattern` for each sensor, with its {id}, {lat}, {lon}, {z}, and `columns` by number."""
    each = enumerate(zip(LAT, LON, Z, *columns, strict=True), 1)
    return "".join(
        pattern.format(*rest, id=f"s{n}", lat=lat, lon=lon, z=z) + "\n" for n, (lat, lon, z, *rest) in each
    )


def projected(code, lat=LAT, lon=LON):
    return Transformer.from_crs(4979, code, always_xy=True).transform(lon, lat, Z)


def sexagesimal(degrees):
    return degrees.astype(int), (degrees % 1 * 60).astype(int), (degrees * 3600 % 60).round(5)


def nmea(degrees):
    return (degrees // 1 * 100 + degrees % 1 * 60).round(7)


def zipped(name, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def workbook(*titles):
    book = openpyxl.Workbook()
    book.active.append(["Notes", 3])
    for title in titles:
        sheet = book.create_sheet(title)
        for row in (["Survey"], [], [None, "Name", "Latitude", "Longitude", "Height (m)"]):
            sheet.append(row)
        for number, place in enumerate(zip(LAT, LON, Z, strict=True), 1):
            sheet.append([None, f"s{number}", *place])
    book.save(file := io.BytesIO())
    return file.getvalue()


def geojson(xs, ys, **more):
    features = [
        {
            "type": "Feature",
            "properties": {"id": None, "name": f"s{n}", "height_m": z},
            "geometry": {"type": "Point", "coordinates": [x, y, 0]},
        }
        for n, (x, y, z) in enumerate(zip(xs, ys, Z, strict=True), 1)
    ]
    return json.dumps({"type": "FeatureCollection", "features": [*features, {"geometry": None}], **more})


UTM, FEET = projected(32632)[:2], projected("+proj=utm +zone=32 +units=us-ft")[:2]
MARKS = rows(
    "<Placemark><name>{id}</name><Point><coordinates>\n{lon},{lat},{z} </coordinates></Point></Placemark>"
)
KML = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{MARKS}<Placemark><LineString/></Placemark></Folder></kml>'
EARTH = (
    "<kml>"
    + rows(
        '<Placemark><name>{id}</name><Data name="mast height"><value>{0}</value></Data>'
        "<Point><coordinates>{lon},{lat},2.7092496784567</coordinates></Point></Placemark>",
        Z - 2.709,
    )
    + "</kml>"
)
GPX = "<gpx>" + rows('<wpt lat="{lat}" lon="{lon}"><ele>{z}</ele><name>{id}</name></wpt>') + "</gpx>"
CSV = "id,lat,lon,height\n" + rows("{id},{lat},{lon},{z}")
MERCATOR = "id,X,Y,height\n" + rows("{id},{0},{1},{z}", *projected(3857)[:2])
FORMS = {
    "xlsx": workbook("Sensors"),
    "kml": KML,
    "kmz": zipped("files/doc.kml", KML),
    "kml on the ground, with masts": EARTH,
    "gpx": GPX,
    "gpx track": "<gpx><trk><trkseg>" + GPX[5:-6].replace("wpt", "trkpt") + "</trkseg></trk></gpx>",
    "geojson": geojson(LON, LAT),
    "projected geojson": geojson(*UTM, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}),
    "gga": rows("$GNGGA,120000.00,{0},N,0{1},E,4,12,0.8,{z},M,47.0,M,,*4F\n$GNGSA,A,3", nmea(LAT), nmea(LON)),
    "nmea": "id,lat,lon,height\n" + rows("{id},{0}N,{1}E,{z}", nmea(LAT), nmea(LON)),
    "ecef": "id,X,Y,Z\n" + rows("{id},{0},{1},{2}", *projected(4978)),
    "zone column": "id,zone,easting,northing,height\n" + rows("{id},32U,{0},{1},{z}", *UTM),
    "zone in a cell": "id,easting,northing,height\n" + rows("{id},32 N {0},{1},{z}", *UTM),
    "zone in the heading": "id,Easting (UTM 32N),Northing (UTM 32N),height\n"
    + rows("{id},{0},{1},{z}", *UTM),
    "system in the title": "# EPSG:25832\nid,x,y,z\n" + rows("{id},{0},{1},{z}", *UTM),
    "datum in the title": "ED50 / UTM zone 32N\nE,N,z\n" + rows("{0},{1},{z}", *projected(23032)[:2]),
    "datum column": "Punkt,Datum,Zone,Ostwert,Nordwert,z\n" + rows("{id},ETRS89,32U,{0},{1},{z}", *UTM),
    "pasted from a chat": f"```csv\n{CSV}```\n",
    "a title in brackets": "<survey of May>\n" + CSV,
    "survey feet": "id,lat,lon,Height (US survey foot)\n" + rows("{id},{lat},{lon},{0}", Z * 3937 / 1200),
    "mercator": (MERCATOR, "EPSG:3857"),
    "feet": (
        "id,E (ft),N (ft),height (m)\n" + rows("{id},{0},{1},{z}", *FEET),
        "+proj=utm +zone=32 +units=us-ft",
    ),
    "hemispheres": "id,lat,N/S,lon,E/W,height\n" + rows("{id},{lat},N,{lon},E,{z}"),
    "three columns an angle": "id,lat_d,lat_min,lat_sec,lon (°),min,sec,h\n"
    + rows("{id},{0},{1},{2},{3},{4},{5},{z}", *sexagesimal(LAT), *sexagesimal(LON)),
    "spaces, with a unit": "id lat lon height (ft)\n" + rows("{id} {lat} {lon} {0}", Z / 0.3048),
    "one cell": "id,coordinates,height\n" + rows('{id},"{lat}, {lon}",{z}'),
    "one cell, east first": "id;position;height\n" + rows("{id};{lon}E {lat}N;{z}0"),
    "one cell, in seconds": "id\tPosition\theight\n"
    + rows("{id}\t{0}°{1}'{2}\"N {3}°{4}'{5}\"E\t{z}", *sexagesimal(LAT), *sexagesimal(LON)),
    "wkt": "WKT,name\n" + rows('"POINT Z ({lon} {lat} {z})",{id}'),
    "gis": "X,Y,Z,Name\n" + rows("{lon},{lat},{z},{id}"),
    "units below": "id,lat,lon,height\n,[°],[°],[cm]\n" + rows("{id},{lat},{lon},{0}", Z * 100),
    "units twice": "id,lat,lon,height (m)\n,deg,deg,m\n" + rows("{id},{lat},{lon},{z}"),
    "ground and mast": "id,lat,lon,Ground elevation,Mast height (ft)\n"
    + rows("{id},{lat},{lon},{0},10", Z - 3.048),
    "elevation and mast": "id,lat,lon,Elevation,Height AGL\n"
    + rows("{id},{lat},{lon},{0},{1}", Z * 0.2, Z * 0.8),
    "rtk": "Name,Easting,Northing,Elevation,Longitude,Latitude,Ellipsoidal height,Elevation RMS,Antenna height,"
    "Antenna height units,Base latitude\n" + rows("{id},,,{z},{lon},{lat},{0},0.011,1.934,m,48.2", Z + 47),
}


def read(folder, content, crs=None):
    (folder / "survey").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_survey(folder / "survey", crs).sensors


def assert_at(sensors, lat=LAT, lon=LON):
    assert [sensor.id for sensor in sensors] == ["s1", "s2", "s3", "s4"]
    found = np.array([(sensor.lon, sensor.lat, sensor.z) for sensor in sensors]).T
    assert Geod(ellps="WGS84").inv(*found[:2], lon, lat)[2].max() < 0.001
    np.testing.assert_allclose(found[2], Z, atol=0.001)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_sensors(tmp_path, form):
    assert_at(read(tmp_path, *(FORMS[form] if isinstance(FORMS[form], tuple) else [FORMS[form]])))


@pytest.mark.parametrize(
    "content",
    [
        "id,lat,N/S,lon,E/W,height\n" + rows("{id},{lat},S,{lon},West,{z}"),
        "id,Latitude (°S),Longitude (W),height\n" + rows("{id},{lat},{lon},{z}"),
        "id,lat,lon,height\n" + rows("{id},-{0},-{1},{z}", nmea(LAT), nmea(LON)),
        "id,lat,Lat dir,lon,Lon dir,height\n" + rows("{id},{lat},South,{lon},West,{z}"),
        "UTM zone 29 South\nid,E,N,z\n" + rows("{id},{0},{1},{z}", *projected(32729, -LAT, -LON)[:2]),
        "id,zone,x,y,z\n" + rows("{id},29S,{0},{1},{z}", *projected(32729, -LAT, -LON)[:2]),
    ],
    ids=range(6),
)
def test_south_and_west(tmp_path, content):
    assert_at(read(tmp_path, content), -LAT, -LON)


@pytest.mark.parametrize(
    ("content", "crs", "message"),
    [
        (MERCATOR, None, "which map's grid.*--crs local"),
        ("id,zone,x,y\n" + rows("{id},32,{0},{1}", *UTM), None, "north or south"),
        ("id,lat,lon,Elevation,Antenna height\n" + rows("{id},{lat},{lon},{z},2"), None, "have them added"),
        (MERCATOR, "EPSG:0", "not a known reference system"),
        (CSV, "EPSG:32632", "not in degrees"),
        ("id,x,y\n" + rows("{id},{1},{0}", *UTM), "32632", "line 2: it lies outside the region.*swapped"),
        ("id,zone,x,y\n" + rows("{id},32S,{0},4000000.5", UTM[0]), None, "north or south"),
        (CSV.replace(f"{LAT[1]},{LON[1]}", f"{LON[1]},{LAT[1]}"), None, "line 3: .* seem swapped"),
        (CSV.replace(f"{LAT[1]},{LON[1]}", "0,0"), None, "line 3: it is at 0, 0"),
        (
            "id,lat,lon,Offset north (m)\n" + rows("{id},{lat},{lon},{z}"),
            None,
            "may bear on the positions",
        ),
        ("id,lat,lon,height,units\n" + rows("{id},{lat},{lon},{z},ft"), None, "'units' may bear on"),
        ("id,lat,lon,altitude,height\n" + rows("{id},{lat},{lon},520,{z}"), None, "could both be z"),
        ("id,lat,lon (W)\n" + rows("{id},{lat},-{lon}"), None, "both a minus sign and a hemisphere"),
        ("X,Y\n" + rows("{lon},{lat}").replace(str(LON[0]), "#REF!"), None, "line 2: 'X': '#REF!'"),
        ("lat,lon,height (m)\ndeg,deg,ft\n" + rows("{lat},{lon},{z}"), None, "cannot be in 'ft'"),
        ('<gpx><trk><trkseg><trkpt lat="48" lon="11"/></trkseg></trk></gpx>', None, "only a track"),
        ("Sensor name lat lon height\n" + rows("{id} {lat} {lon} {z}"), None, "differ in number"),
        (workbook("Old", "New"), None, "'Old' and 'New' both hold"),
        (KML.replace("<Point>", "<Point><altitudeMode>absolute</altitudeMode>", 1), None, "different levels"),
        (
            KML.replace("<Point>", "<Point><altitudeMode>clampToGround</altitudeMode>"),
            None,
            "the only height",
        ),
        (EARTH.replace("Data", "Other"), None, 'the only height.*--column "z=ground elevation"'),
        ('<!DOCTYPE gpx [<!ENTITY a SYSTEM "other.txt">]><gpx>&a;</gpx>', None, "XML entities"),
        ("\n", None, "the file is empty"),
        ("<kml>" + "<Folder>" * 100, None, "nested too deeply"),
        ('{"features":' + "[" * 100_000, None, "nested too deeply"),
        (zipped("doc.kml", b" " * (33 << 20)), None, "unpacks to more"),
        ("$GPGGA,120000.00,,,,,0,00,,,M,,M,,*66", None, "line 1: .* no fix"),
        (FORMS["gga"].replace(",4807", ",4,807"), None, "line 1: .* fields are shifted"),
        ("id,lat,lon,Ground level\n" + rows("{id},{lat},{lon},{z}"), None, "the only height"),
        ("id;position\na;0.5, 1\nb;12.25, 1\nc;3, 20", None, "degrees or metres"),
        ("Anchors, in mm\nid,x,y\na,0,0\nb,9000,0\nc,0,7000", None, "--column x_mm=x --column y_mm=y"),
        ("From ED50 to WGS 84\n" + CSV, None, "ED50 and WGS84"),
    ],
    ids=range(32),
)
def test_what_could_misplace_a_sensor_is_refused(tmp_path, content, crs, message):
    with pytest.raises(dlm.SiteError, match=message):
        read(tmp_path, content, crs)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("Building height", "30"), ("facing", "W"), ("dx", "0.01"), ("Site latitude", "48.1"), ("Mast", "7")],
)
def test_a_column_that_may_bear_on_the_positions_is_asked_about(tmp_path, heading, cell):
    with pytest.raises(dlm.SiteError, match=f"'{heading}' may bear on.*none={heading}"):
        read(tmp_path, f"id,lat,lon,height,{heading}\n" + rows("{id},{lat},{lon},{z}," + cell))


def test_other_columns_are_left_out(tmp_path, caplog):
    more = "EPSG,Datum,Site name,Terrain,Cable,Antenna", "4326,WGS84,Munich,urban,30,dipole"
    assert_at(read(tmp_path, f"id,lat,lon,height,{more[0]}\n" + rows("{id},{lat},{lon},{z}," + more[1])))
    assert "not using 'Site name', 'Terrain', 'Cable', 'Antenna'" in caplog.text


@pytest.mark.parametrize(("corner", "crs"), [((0, 0), None), ((689_000, 5_334_000), "local")])
def test_a_plane_in_metres_stays_one_whatever_stands_beside_it(tmp_path, corner, crs):
    plane = np.add([(40, -55), (-45, -40), (-50, 55), (60, 60)], corner)
    table = "Warehouse zone 3\nid,x,y,z,Datum,Zone\n" + rows(
        "{id},{0},{1},{z},WGS84,{2}", *plane.T, [1, 1, 2, 3]
    )
    assert [[each.x, each.y] for each in read(tmp_path, table, crs)] == plane.tolist()


@pytest.mark.parametrize("title", ["ED50 / UTM zone 32N", "ed50 / utm zone 32n", "UTM 32N, datum ED 50"])
def test_a_title_names_the_datum_in_any_letter_case(tmp_path, title):
    table = "id,x,y\n" + rows("{id},{0},{1}", *UTM)
    named, told = read(tmp_path, f"{title}\n{table}"), read(tmp_path, table, "EPSG:23032")
    assert (named[0].lat, named[0].lon) == pytest.approx((told[0].lat, told[0].lon), abs=1e-7)


def test_one_change_of_datum_serves_the_whole_site(tmp_path):
    """PROJ has one operation for NAD27 south of 43.7° N here, and another north of it."""
    square = [(558_900 + east, 4_839_590 + north) for east in (0, 100) for north in (0, 100)]
    one, other, *_ = read(tmp_path, "x,y\n" + rows("{0},{1}", *np.transpose(square)), "EPSG:26717")
    assert Geod(ellps="WGS84").inv(one.lon, one.lat, other.lon, other.lat)[2] == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("form", ["gga", "rtk"])
def test_a_survey_that_knows_the_geoid_gives_ellipsoidal_altitudes(tmp_path, form):
    read(tmp_path, FORMS[form])
    site = draft_site(read_survey(tmp_path / "survey"), [], None)
    assert [site.altitude_m(each.z) for each in site.sensors] == pytest.approx(Z + 47)


@pytest.mark.parametrize("form", ["gga", "ground and mast"])
def test_sources_are_not_put_at_sea_level_under_low_ground(tmp_path, form):
    sensors = read(tmp_path, FORMS[form])
    site = draft_site(read_survey(tmp_path / "survey"), [], None)
    assert site.source_height_m == min(each.z for each in sensors) < 100


def test_a_wrong_digit_is_named_before_the_window_that_it_would_need(tmp_path):
    sensors = read(tmp_path, CSV.replace("48.131440263", "-48.131440263"))
    with pytest.raises(dlm.SiteError, match=r"^'s2' is far from the rest"):
        draft_site(
            Survey(sensors),
            [{"id": "a", "waveform": {"kind": "gaussian", "seed": 1}}],
            20e6,
            window_period_s=0.1,
        )


@pytest.mark.parametrize("form", ["kml", "kmz", "projected geojson", "gga", "zone column", "one cell", "rtk"])
def test_a_damaged_survey_is_read_or_refused_in_words(tmp_path, form):
    @settings(derandomize=True, max_examples=15, deadline=None, database=None)
    @given(mangled(FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()))
    def check(content):
        with suppress(dlm.SiteError):
            assert all(np.isfinite(sensor.z) for sensor in read(tmp_path, content))

    check()


def test_a_stated_source_height_of_zero_survives_the_sites_file(tmp_path):
    read(tmp_path, "lat,lon,height\n48.13,11.55,120\n48.131,11.55,125\n48.13,11.551,122\n")
    site = draft_site(read_survey(tmp_path / "survey"), [], None, source_height_m=0)
    (tmp_path / "site.toml").write_text(site.to_toml())
    assert unclear_heights(dlm.Site.load(tmp_path / "site.toml")) is None


def test_kml_altitudes_with_no_mode_are_the_grounds_only_if_most_look_so(tmp_path):
    def kml(*altitudes):
        point = "<Placemark><Point><coordinates>11.55{0},48.13{1},{2}</coordinates></Point></Placemark>"
        return f"<kml>{''.join(point.format(k, k % 2, each) for k, each in enumerate(altitudes))}</kml>"

    sensors = read(tmp_path, kml(8.53441, 12.300000000000002, 9, 7))
    assert [each.z for each in sensors] == pytest.approx([8.53441, 12.3, 9, 7])
    with pytest.raises(dlm.SiteError, match="the only height"):
        read(tmp_path, kml(512.1234567, 513.7654321, 0, 0))
