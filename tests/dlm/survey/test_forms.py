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
from dlm.io.survey import draft_site, read_survey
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
GPX = "<gpx>" + rows('<wpt lat="{lat}" lon="{lon}"><ele>{z}</ele><name>{id}</name></wpt>') + "</gpx>"
CSV = "id,lat,lon,height\n" + rows("{id},{lat},{lon},{z}")
MERCATOR = "id,X,Y,height\n" + rows("{id},{0},{1},{z}", *projected(3857)[:2])
FORMS = {
    "xlsx": workbook("Sensors"),
    "kml": KML,
    "kml in utf-16": ('<?xml version="1.0" encoding="UTF-16"?>' + KML).encode("utf-16"),
    "kmz": zipped("files/doc.kml", KML),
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
    "datum in the title": "ED50 / UTM zone 32\nE,N,z\n" + rows("{0},{1},{z}", *projected(23032)[:2]),
    "datum column": "Punkt,Datum,Zone,Ostwert,Nordwert,z\n" + rows("{id},ETRS89,32U,{0},{1},{z}", *UTM),
    "pasted from a chat": f"```csv\n{CSV}```\n",
    "geojson from a chat": f"```json\n{geojson(LON, LAT)}\n```\n",
    "kml from a chat": f'```xml\r\n<?xml version="1.0"?>{KML}\r\n```',
    "a title in brackets": "<survey of May>\n" + CSV,
    "feet in the cells": "id,lat,lon,height\n" + rows("{id},{lat},{lon},{0} ft", Z / 0.3048),
    "survey feet": "id,lat,lon,Height (US survey foot)\n" + rows("{id},{lat},{lon},{0}", Z * 3937 / 1200),
    "rtk on a grid": "Station ID,Point name,Easting,Northing,Elevation,Lateral RMS,Antenna height,CS name\n"
    + rows("7,{id},{0},{1},{z},0.01,{2},ETRS89 / UTM zone 32N + DHHN2016 height", *UTM, [1.8, 2, 2, 1.8]),
    "mercator": (MERCATOR, "EPSG:3857"),
    "feet": (
        "id,E (ft),N (ft),height (m)\n" + rows("{id},{0},{1},{z}", *FEET),
        "+proj=utm +zone=32 +units=us-ft",
    ),
    "hemispheres": "id,lat,,lon,E/W,height\n" + rows("{id},{lat},N,{lon},E,{z}"),
    "three columns an angle": "id,lat_d,lat_m,lat_s,lon_d,lon_m,lon_s,h\n"
    + rows("{id},{0},{1},{2:E},{3},{4},{5},{z}", *sexagesimal(LAT), *sexagesimal(LON)),
    "an angle under a merged heading": "id,Latitude,,,Longitude,,,h\n,deg,min,sec,°,',″,m\n"
    + rows("{id},{0},{1},{2},{3},{4},{5},{z}", *sexagesimal(LAT), *sexagesimal(LON)),
    "spaces, with a unit": "id lat lon height (ft)\n" + rows("{id} {lat} {lon} {0}", Z / 0.3048),
    "inches": "id,Latitude in °,Longitude in °,Height of antenna (in)\n"
    + rows("{id},{lat},{lon},{0}", Z / 0.0254),
    "order in the heading": "id,Coordinates (lon lat),Elevation (m a.s.l.)\n" + rows("{id},{lon} {lat},{z}"),
    "ecef beside degrees": "id,lat,lon,X,Y,Z,Ellipsoid Ht\n"
    + rows("{id},{lat},{lon},{0},{1},{2},{z}", *projected(4978)),
    "base and mast": "id,lat,lon,Base elevation,Mast ht,Ground\n"
    + rows("{id},{lat},{lon},2,{0},grass", Z - 2),
    "one cell": "id,coordinates,height\n" + rows('{id},"{lat}, {lon}",{z}'),
    "one cell, east first": "id;position;height\n" + rows("{id};{lon}E {lat}N;{z}0"),
    "one cell, in seconds": "id\tGPS\theight\n"
    + rows("{id}\t{0}°{1}'{2}\"N {3}°{4}'{5}\"E\t{z}", *sexagesimal(LAT), *sexagesimal(LON)),
    "wkt": "WKT,name\n" + rows('"POINT Z ({lon} {lat} {z})",{id}'),
    "gis": "X,Y,Z,Name\n" + rows("{lon},{lat},{z},{id}"),
    "units below": "id,lat,lon,height\n,[°],[°],[cm]\n" + rows("{id},{lat},{lon},{0}", Z * 100),
    "units twice": "id,lat,lon,height (m)\n,deg,deg,m\n" + rows("{id},{lat},{lon},{z}"),
    "owned headings": "id,Sensor latitude,East longitude,altitudeM\n" + rows("{id},{lat},{lon},{z}"),
    "utm in one cell": "id,UTM,z\n" + rows("{id},32U {0} {1},{z}", *UTM),
    "ground and mast": "id,lat,lon,Ground elevation,Mast height (ft)\n"
    + rows("{id},{lat},{lon},{0},10", Z - 3.048),
    "elevation and mast": "id,lat,lon,Elevation,Height AGL\n"
    + rows("{id},{lat},{lon},{0},{1}", Z * 0.2, Z * 0.8),
    "rtk": "Name,Easting,Northing,Elevation,Longitude,Latitude,Ellipsoidal height,Elevation RMS,Antenna height,"
    "Antenna height units,Base latitude\n" + rows("{id},,,{0},{lon},{lat},{z},0.011,1.934,m,48.2", Z - 47),
}


def read(folder, content, crs=None):
    (folder / "survey").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_survey(folder / "survey", crs)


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
        "id,lat,Lat direction,lon,Lon direction,height\n" + rows("{id},{lat},South,{lon},West,{z}"),
        "UTM zone 29 South\nid,E,N,z\n" + rows("{id},{0},{1},{z}", *projected(32729, -LAT, -LON)[:2]),
        "id,zone,band,x,y,z\n" + rows("{id},29,F,{0},{1},{z}", *projected(32729, -LAT, -LON)[:2]),
        "id,zone,x,y,z\n" + rows("{id},29 F,{0} m E,{1} m S,{z}", *projected(32729, -LAT, -LON)[:2]),
        "id,zone,x,y,z\n" + rows("{id},29S,{0},{1},{z}", *projected(32729, -LAT, -LON)[:2]),
    ],
    ids=range(8),
)
def test_south_and_west(tmp_path, content):
    assert_at(read(tmp_path, content), -LAT, -LON)


@pytest.mark.parametrize(
    ("content", "crs", "message"),
    [
        ("id,MGRS\n" + rows("{id},32U PU 89746 34040"), None, "line 2: .* MGRS"),
        (MERCATOR, "EPSG:0", "not a known reference system"),
        (CSV, "EPSG:32632", "not in degrees"),
        ("id,x,y\n" + rows("{id},{1},{0}", *UTM), "32632", "line 2: it lies outside the region.*swapped"),
        ("id,zone,x,y\n" + rows("{id},32S,{0},4000000.5", UTM[0]), None, "could be south, or the band"),
        (CSV.replace(f"{LAT[1]},{LON[1]}", f"{LON[1]},{LAT[1]}"), None, "line 3: 's2': .* seem swapped"),
        (CSV.replace(f"{LAT[1]},{LON[1]}", "0,0"), None, "line 3: 's2': it is at 0, 0"),
        (
            "id,lat,lon,Offset north (m)\n" + rows("{id},{lat},{lon},{z}"),
            None,
            "seems to change the positions",
        ),
        ("id,lat,lon,height,units\n" + rows("{id},{lat},{lon},{z},ft"), None, "'units' seems to change"),
        ("id,lat,lon,altitude,height\n" + rows("{id},{lat},{lon},520,{z}"), None, "could both be z"),
        ("id,lat,lon (W)\n" + rows("{id},{lat},-{lon}"), None, "both a minus sign and a hemisphere"),
        ("X,Y\n" + rows("{lon},{lat}").replace(str(LON[0]), "#REF!"), None, "line 2: X: '#REF!'"),
        ("lat,lon,height (m)\ndeg,deg,ft\n" + rows("{lat},{lon},{z}"), None, "cannot be in 'ft'"),
        ("id,lat,lon,E/O\n" + rows("{id},{lat},{lon},O"), None, "'E/O' seems to change"),
        ('<gpx><trk><trkseg><trkpt lat="48" lon="11"/></trkseg></trk></gpx>', None, "only a track"),
        ("Sensor name lat lon height\n" + rows("{id} {lat} {lon} {z}"), None, "more words than its rows"),
        (workbook("Old", "New"), None, "'Old' and 'New' both hold positions"),
        (KML.replace("<Point>", "<Point><altitudeMode>absolute</altitudeMode>", 1), None, "different levels"),
        ('<!DOCTYPE gpx [<!ENTITY a SYSTEM "other.txt">]><gpx>&a;</gpx>', None, "XML entities"),
        ("\n", None, "the file is empty"),
        ("<kml>" + "<Folder>" * 100, None, "nested too deeply"),
        ('{"features":' + "[" * 100_000, None, "nested too deeply"),
        (zipped("doc.kml", b" " * (33 << 20)), None, "unpacks to more"),
        ("$GPGGA,120000.00,,,,,0,00,,,M,,M,,*66", None, "line 1: .* no fix"),
        (FORMS["gga"].replace(",4807", ",4,807"), None, "line 1: .* fields are shifted"),
    ],
    ids=range(25),
)
def test_what_could_misplace_a_sensor_is_refused(tmp_path, content, crs, message):
    with pytest.raises(dlm.SiteError, match=message):
        read(tmp_path, content, crs)


@pytest.mark.parametrize(
    ("heading", "cell", "warning"),
    [
        ("Building height", "30", "'Building height' is not applied"),
        ("facing", "W", "'facing' is not applied"),
        ("Tower height", "40", "not 'Tower height'"),
        ("Tower height", "n/a 3", "not using the column 'Tower height'"),
        ("Roof height", "7", "only 'height' is taken"),
        ("Height above roof", "2", "'Height above roof' is not applied"),
        ("dx", "0.01", "'dx' is not applied"),
        ("Site latitude", "48.1", "'Site latitude' is not applied"),
        ("Cable,Unit", "30,ft", "'Unit' is not applied"),
        ("EPSG,Datum,Site name", "4326,WGS84,Munich", "not using the column 'Site name'"),
        ("Datum", "MSL", "'MSL' is not a known reference system"),
        ("Terrain", "urban", "not using the column 'Terrain'"),
        ("ns", "2.5", "not using the column 'ns'"),
        ("ns", "14", "not using the column 'ns'"),
    ],
)
def test_a_column_that_may_mean_nothing_draws_only_a_warning(tmp_path, caplog, heading, cell, warning):
    assert_at(read(tmp_path, f"id,lat,lon,height,{heading}\n" + rows("{id},{lat},{lon},{z}," + cell)))
    assert warning in caplog.text


def test_a_map_grid_is_a_local_plane_only_with_a_word(tmp_path, caplog):
    assert read(tmp_path, MERCATOR, "local")[0].x > 1e6 and caplog.text == ""
    read(tmp_path, MERCATOR)
    assert "--crs EPSG:n" in caplog.text and "1.50 times too long" in caplog.text


@pytest.mark.parametrize("corner", [(0, 0), (689_000, 5_334_000), (1_757_000, 5_920_000)])
@pytest.mark.parametrize("title", ["", "Warehouse zone 3\n"])
def test_a_plane_in_metres_stays_one_whatever_stands_beside_it(tmp_path, caplog, corner, title):
    plane = np.add([(40, -55), (-45, -40), (-50, 55), (60, 60)], corner)
    table = "id,x,y,z,Datum,Zone\n" + rows("{id},{0},{1},{z},WGS84,{2}", *plane.T, [1, 1, 2, 3])
    assert [[each.x, each.y] for each in read(tmp_path, title + table)] == plane.tolist()
    assert ("--crs" in caplog.text) == any(corner)


def test_of_two_levels_the_plainly_headed_one_is_taken(tmp_path):
    assert_at(
        read(tmp_path, "id,lat,lon,Ellipsoidal height,Elevation\n" + rows("{id},{lat},{lon},{0},{z}", Z + 47))
    )


def test_names_become_ids_and_a_code_page_draws_a_warning(tmp_path, caplog):
    names = CSV.replace("s1", "Mast 1").replace("s2", "Süd / Dach").replace("s3", "Мачта 3")
    assert [sensor.id for sensor in read(tmp_path, names)] == ["Mast_1", "Sud_Dach", "s3", "s4"]
    assert "'Mast 1' is Mast_1" in caplog.text and "UTF-8" not in caplog.text
    read(tmp_path, CSV.replace("s3", "Мачта").encode("cp1251"))
    assert "not UTF-8" in caplog.text


def test_a_wrong_digit_is_named_before_the_window_that_it_would_need(tmp_path):
    sensors = read(tmp_path, CSV.replace("48.131440263", "-48.131440263"))
    with pytest.raises(dlm.SiteError, match=r"^'s2' is far from the rest"):
        draft_site(
            sensors, [{"id": "a", "waveform": {"kind": "gaussian", "seed": 1}}], 20e6, window_period_s=0.1
        )


@pytest.mark.parametrize("form", ["kml", "kmz", "projected geojson", "gga", "zone column", "one cell", "rtk"])
def test_a_damaged_survey_is_read_or_refused_in_words(tmp_path, form):
    @settings(derandomize=True, max_examples=15, deadline=None, database=None)
    @given(mangled(FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()))
    def check(content):
        with suppress(dlm.SiteError):
            assert all(np.isfinite(sensor.z) for sensor in read(tmp_path, content))

    check()
