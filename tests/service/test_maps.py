"""What the center keeps and serves beneath the plan: floor plans and the base map."""

import gzip

import pytest

from dlm import OptionError
from service.base_map import open_base_map
from service.settings import Settings
from tests.support.center import eventually
from tests.support.tiles import tile, write_mbtiles
from tests.support.traffic import Traffic

PNG = tile(0, 0, (0.5, 0.5))
SVG = '<?xml version="1.0"?>\n<!-- plan -->\n<svg xmlns="http://www.w3.org/2000/svg"/>'
GEOJSON = '{"type": "LineString", "coordinates": [[0, 0], [1, 1]], "name": "Küche"}'


def opened(tiles, **settings):
    return open_base_map(Settings(map_tiles=str(tiles), **settings))


@pytest.mark.parametrize(
    ("content", "media_type"),
    [
        (PNG, "image/png"),
        (SVG.encode("utf-8-sig"), "image/svg+xml"),
        (GEOJSON.encode(), "application/geo+json"),
    ],
    ids=range(3),
)
def test_a_floor_plan_is_kept_beside_the_site_and_served_inert(center, site_name, content, media_type):
    Traffic(center.http, site_name).register()
    site, path = center.http.get(f"/sites/{site_name}"), f"/sites/{site_name}/floor-plan"
    assert center.http.get(path).json() is None
    plan = center.http.put(path, content=content, params={"width": 30}).json()
    assert plan["media_type"] == media_type
    assert plan["placement"] == {
        "x": -100,
        "y": -100,
        "width": 30,
        "turn": 0,
        "opacity": 0.6,
        "units": "metres",
    }
    assert center.http.get(path).json() == plan
    file = center.http.get(f"{path}/file")
    assert file.content == content
    assert file.headers["content-type"] == "application/octet-stream"
    assert file.headers["content-security-policy"].startswith("sandbox;")
    assert center.http.get(f"/sites/{site_name}").headers["etag"] == site.headers["etag"]
    assert center.http.delete(path).status_code == 204
    assert center.http.get(f"{path}/file").status_code == 404


def test_a_bad_floor_plan_leaves_the_good_one(center, site_name):
    path = f"/sites/{site_name}/floor-plan"
    assert center.http.put(path, content=PNG).status_code == 404
    Traffic(center.http, site_name).register()
    center.http.put(path, content=PNG).raise_for_status()
    for content, query, cause in [
        (b"", {}, "a floor plan is"),
        (b"%PDF-1.7", {}, "a floor plan is"),
        (b"<html><svg></svg></html>", {}, "a floor plan is"),
        (GEOJSON[:-1], {}, "not valid JSON"),
        (GEOJSON, {"units": "degrees"}, "no latitude"),
        (SVG, {"width": 0}, "width"),
        (SVG, {"x": "nan"}, "x"),
    ]:
        refused = center.http.put(path, content=content, params=query)
        assert refused.status_code == 422 and cause in refused.json()["detail"]
    assert center.http.get(f"{path}/file").content == PNG


def test_a_floor_plan_goes_with_its_site(center, site_name):
    traffic, path = Traffic(center.http, site_name).register(), f"/sites/{site_name}/floor-plan"
    center.http.put(path, content=PNG).raise_for_status()
    center.http.delete(f"/sites/{site_name}").raise_for_status()
    eventually(lambda: center.http.put(f"/sites/{site_name}", json=traffic.document).is_success)
    assert center.http.get(path).json() is None


def test_with_no_base_map_the_page_may_ask_no_other_host(center):
    assert center.http.get("/base-map").json() is None
    assert center.http.get("/base-map/0/0/0").status_code == 204
    assert center.http.get("/").headers["content-security-policy"].endswith("img-src 'self' blob:")


def test_a_file_gives_its_tiles_by_rows_from_the_north_and_its_credit_as_text(tmp_path):
    tiles, credit = {(3, 1, 2): PNG, (5, 0, 0): PNG}, '<a href="x">&copy; Survey</a>'
    base_map = opened(write_mbtiles(tmp_path / "a #1?.mbtiles", tiles, attribution=credit, maxzoom="22"))
    assert dict(base_map.tiles) == {"url": None, "attribution": "© Survey", "min_zoom": 3, "max_zoom": 5}
    assert (base_map.read(3, 1, 2), base_map.read(3, 1, 5)) == (PNG, None)


def test_tiles_that_cannot_be_drawn_are_refused_with_the_cause(tmp_path):
    (tmp_path / "text").write_text("not a database, but long enough to have a header")
    for tiles, cause in [
        (tmp_path / "absent", "no file"),
        (tmp_path / "text", "as MBTiles"),
        (write_mbtiles(tmp_path / "empty", {}), "no tiles"),
        (write_mbtiles(tmp_path / "vector", {(0, 0, 0): gzip.compress(b"roads")}), "vector"),
        ("https://tiles.invalid/{z}/{x}.png", "must hold"),
        ("https://me:secret@tiles.invalid/{z}/{x}/{y}", "no password"),
    ]:
        with pytest.raises(OptionError, match=f"^FUSION_MAP_TILES: .*{cause}") as caught:
            opened(tiles)
        assert "secret" not in str(caught.value)
