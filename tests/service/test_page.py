"""The map in real Chromium, against a real service."""

import csv
import io
import json
import re
import time
from contextlib import closing
from email.utils import formatdate

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from dlm import Location
from dlm.model.geography.origin import Origin
from dlm.simulation import Scene
from tests.support.browser import NO_BROWSER, Visit, chromium, find_chromium
from tests.support.center import RunningCenter, eventually
from tests.support.made_up import HandWorkers, made_up_result
from tests.support.published import Publisher
from tests.support.tiles import tile_server, tiles_around, write_mbtiles
from tests.support.traffic import TRUTH, Traffic

pytestmark = pytest.mark.skipif(not find_chromium(), reason=NO_BROWSER)
expect.set_options(timeout=30_000)

ADMIN_TOKEN = "a-token-for-this-test"
ORIGIN = Origin(lat=60, lon=179.9999, height_m=1600)
MARKED = (25, -20)  # where the base map has a disc, beyond the antimeridian
# The browser itself logs each attempt to reach a server that is down, and no page can stop it.
REFUSED = re.compile(r"net::ERR_(CONNECTION_(REFUSED|RESET|CLOSED)|EMPTY_RESPONSE)|WebSocket connection to")
# The page asks the center for news every 2 s, which the tests need not sit through.
HURRY = "{ const slow = setTimeout; setTimeout = (call, ms) => slow(call, ms === 2000 ? 400 : ms); }"

# The corners of the next line on the plan that has two strokes of 7 px, after a zoom has it drawn again.
NEXT_ARROWHEAD = """() => new Promise((resolve) => {
  const { moveTo, lineTo } = Path2D.prototype;
  let points = [];
  Path2D.prototype.moveTo = function (...at) { points = [at]; moveTo.apply(this, at); };
  Path2D.prototype.lineTo = function (...at) {
    lineTo.apply(this, at);
    const long = (a, b) => Math.abs(Math.hypot(a[0] - b[0], a[1] - b[1]) - 7) < 1e-6;
    if (points.push(at) === 3 && long(points[0], points[1]) && long(points[1], at)) resolve(points);
  };
  document.getElementById("zoom-in").click();
  setTimeout(resolve, 20000);
})"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    """A center that needs a token, and has a base map and no worker."""
    folder = tmp_path_factory.mktemp("locked")
    tiles = tiles_around(*ORIGIN.to_geographic(*MARKED), zoom=17)
    file = write_mbtiles(folder / "map.mbtiles", tiles, attribution="<b>&copy; Survey</b> &lt;i&gt;")
    with RunningCenter(folder, workers=0, admin_token=ADMIN_TOKEN, map_tiles=file) as running:
        yield running


def test_a_location_appears_is_explained_and_no_restart_leaves_a_gap(browser, center, site_name, tmp_path):
    """The page talks to an API process of its own, so that results go on while that one is dead."""
    with (
        RunningCenter(tmp_path, workers=0, redis_url=center.store_url) as front,
        closing(Visit(browser, f"{front.url}/?site={site_name}", HURRY)) as visit,
    ):
        page = visit.page
        expect(page.locator("#empty")).to_contain_text(f"--url {front.url} --site {site_name}")
        traffic = Traffic(center.http, site_name).register()
        expect(page.locator("#empty")).to_contain_text("sensor_client send")
        visit.changes_drawing(lambda: traffic.send(1))
        expect(page.locator("#empty")).to_be_hidden()
        expect(page.locator("#sources")).to_contain_text("Fix")
        x, y = map(float, re.findall(r"[\d.]+", page.inner_text("#sources .position")))
        assert (x, y) == pytest.approx(TRUTH, abs=5)

        page.get_by_title("Explain window 1").click()
        expect(page.locator("#profiles figure")).to_have_count(5)
        expect(page.locator("#profiles .direct")).to_have_count(5)
        expect(page.locator("#status")).to_have_text("Paused")
        page.get_by_role("button", name="Resume").click()
        expect(page.locator("#status")).to_have_text("Live")
        assert visit.errors == []

        front.kill()
        expect(page.locator("#status")).to_have_text("Reconnecting")
        traffic.send_many([2, 3, 4])
        traffic.result(4)
        front.start()
        expect(page.locator("#status")).to_have_text("Live")
        visit.errors[:] = [error for error in visit.errors if not REFUSED.search(error)]
        traffic.send(5)
        expect_windows(page, 5, 4, 3, 2, 1)
        assert [url for url in visit.urls if url.startswith("ws:")][-1].endswith(
            f"after={traffic.result(1)['cursor']}"
        )


def expect_windows(page, *windows):
    """The list of recent windows shows their times, and has their ids in its titles."""
    rows = page.locator("#windows button")
    expect(rows).to_have_count(len(windows))
    for row, window in enumerate(windows):
        expect(rows.nth(row)).to_have_attribute("title", re.compile(f"^Explain window {window},"))


def expect_window(page, window):
    expect(page.locator("#window")).to_have_attribute("title", f"Window {window}")


def publish(locked, traffic, windows):
    with closing(HandWorkers(locked.store_url)) as hands:
        traffic.register().send_many(windows)
        hands.finish_all(traffic.site)
    return traffic


def signed_in(browser, locked, query, token=ADMIN_TOKEN, **options):
    visit = Visit(browser, f"{locked.url}/?{query}", HURRY, **options)
    visit.page.get_by_label("Token", exact=True).fill(token)
    visit.page.keyboard.press("Enter")
    expect(visit.page.locator("#window")).not_to_have_text("No window")
    return closing(visit)


def reader_of(locked, site):
    return locked.http.post("/tokens", json={"role": "reader", "sites": [site]}).json()["token"]


def test_it_asks_for_a_token_until_it_has_a_good_one(browser, locked, site_name):
    Traffic(locked.http, site_name).register()
    reader = locked.http.post("/tokens", json={"role": "reader"}).json()["token"]
    with closing(Visit(browser, f"{locked.url}/?site={site_name}", HURRY)) as visit:
        page = visit.page
        page.get_by_label("Token", exact=True).fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("unknown or revoked")
        assert "401" in visit.errors.pop()
        page.get_by_label("Token", exact=True).fill(reader)
        page.keyboard.press("Enter")
        expect(page.locator("#status")).to_have_text("Waiting")
        assert not any(reader in url for url in visit.urls)


def test_the_keyboard_scrubs_zooms_and_changes_site_at_phone_width(browser, locked, site_name):
    other = Traffic(locked.http, f"{site_name}-{'long' * 12}").register()
    publish(locked, Traffic(locked.http, site_name, sources=3), range(1, 21))
    phone = {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}
    with signed_in(browser, locked, f"site={site_name}", **phone) as visit:
        page = visit.page
        expect_window(page, 20)
        visit.changes_drawing(lambda: page.locator("#plan").press("+"))
        visit.changes_drawing(lambda: page.locator("#plan").press("["))
        expect_window(page, 19)
        page.get_by_role("slider", name="Recent windows").press("Home")
        expect_window(page, 1)
        page.keyboard.press("Space")
        expect_window(page, 20)

        page.get_by_label("Site", exact=True).select_option(other.name)
        expect(page.locator("#empty")).to_contain_text(other.name)
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_source_grows_stale_by_the_centers_clock_and_suspects_are_named(browser, locked, site_name):
    """Windows follow the clock. The second source was last heard ten minutes before the first."""
    traffic = Traffic(locked.http, site_name, sources=2, window_period_s=60)
    minute = int(time.time() / 60)
    publish(locked, traffic, [minute - 10])
    with signed_in(browser, locked, f"site={site_name}", timezone_id="UTC") as visit:
        page = visit.page
        first, second = (page.locator("#sources li").nth(row) for row in range(2))
        expect(page.locator("#status")).to_have_text(re.compile("Behind 1[01] min"))
        dated = time.gmtime(60 * (minute - 10))
        expect(page.locator(".moment > *")).to_have_text(
            [time.strftime(form, dated) for form in ("%H:%M:00.000", "%F UTC")]
        )

        result = made_up_result(traffic.site, minute)
        unheard = Location(source="ue2", x=None, y=None, z=None, quality="none")
        changes = {
            "locations": [result.locations[0], unheard],
            "suspects": {"s3": "its <b>clock</b> is late"},
        }
        traffic.send_many([minute])
        with closing(HandWorkers(locked.store_url)) as hands:
            hands.finish(traffic.site, *hands.claim(1)[0], result.model_copy(update=changes))
        expect(page.locator("#status")).to_have_text("Live")
        expect(first.locator(".state.good")).to_have_text("Fix")
        expect(second).to_contain_text(re.compile(r"Not heard.+ m.*last fix1[01] min ago"))
        expect(page.locator("#suspects")).to_have_text("Suspect s3: its <b>clock</b> is late")

        def an_hour_later(route):
            answer = route.fetch()
            route.fulfill(response=answer, headers=answer.headers | {"date": formatdate(time.time() + 3600)})

        lively = vividness(page)
        page.route(re.compile(r"/(sites|sensors|zones|events)"), an_hour_later)
        expect(page.locator("#status")).to_have_text(re.compile("Silent 6[01] min"))
        expect(first).to_contain_text(re.compile("Stale.+6[01] min ago"))
        expect(page.locator("#status.good, #sources .good")).to_have_count(0)
        eventually(lambda: vividness(page) < 0.85 * lively)
        page.unroute_all(behavior="ignoreErrors")


def pixels(page):
    return np.array(Image.open(io.BytesIO(page.locator("#plan").screenshot())).convert("RGB"), int)


def vividness(page):
    """Of the plan's most colourful pixel, which belongs to a source."""
    return np.ptp(pixels(page), axis=2).max()


def pointed_at_the_disc(page):
    """Point at the middle of the base map's disc, and read latitude, longitude, x and y."""

    def disc():
        red, green, blue = np.moveaxis(pixels(page), 2, 0)
        return np.argwhere(np.minimum(red, blue) - green > 150).tolist()

    top, left = np.mean(eventually(disc), axis=0) + 0.5
    page.locator("#plan").hover(position={"x": left, "y": top})
    return [float(text) for text in re.findall(r"-?[\d.]+", page.inner_text("#pointer").replace("−", "-"))]


def test_a_base_map_from_a_file_lies_where_it_belongs(browser, locked, site_name):
    traffic = publish(locked, Traffic(locked.http, site_name, origin=ORIGIN), [1])
    with signed_in(browser, locked, f"site={site_name}", reader_of(locked, site_name)) as visit:
        page = visit.page
        (found,) = traffic.result(1)["locations"]
        expect(page.locator("#sources .position")).to_have_text(f"{found['lat']:.6f}°, {found['lon']:.6f}°")
        lat, lon, x, y = pointed_at_the_disc(page)
        assert (x, y) == pytest.approx(MARKED, abs=0.6)
        assert (lat, lon) == pytest.approx(ORIGIN.to_geographic(*MARKED), abs=1.2e-5)
        expect(page.locator("#credit")).to_have_text("© Survey <i>")
        for _ in range(10):
            page.locator("#plan").press("-")
        expect(page.locator("#credit")).to_have_text("Zoom in for the base map")

        convert = "async ([o, way, p]) => (await import('./static/js/plan/earth.js')).frameOf(o)[way](p)"
        for (x, y), error_m in [((3000, -2000), 0.001), ((-300e3, 400e3), 1)]:
            lat, lon = ORIGIN.to_geographic(x, y)
            point = page.evaluate(convert, [ORIGIN.model_dump(), "toSite", {"lat": lat, "lon": lon}])
            assert point == pytest.approx({"x": x, "y": y}, abs=error_m)
            place = page.evaluate(convert, [ORIGIN.model_dump(), "toEarth", {"x": x, "y": y}])
            assert ORIGIN.to_local(**place) == pytest.approx((x, y), abs=error_m)


def test_a_solved_height_is_shown_and_a_source_stays_put_when_the_origin_moves(browser, locked, site_name):
    traffic = Traffic(locked.http, site_name, origin=ORIGIN).register()
    (level,) = (result := made_up_result(traffic.site, 1)).locations
    aloft = level.model_copy(update={"z": 61.26, "z_error_m": 2.5})
    traffic.send_many([1])
    with closing(HandWorkers(locked.store_url)) as hands:
        hands.finish(traffic.site, *hands.claim(1)[0], result.model_copy(update={"locations": [aloft]}))
    moved = ORIGIN.model_copy(update={"lat": ORIGIN.lat + 0.0003})
    Traffic(locked.http, site_name, origin=moved).register()
    with signed_in(browser, locked, f"site={site_name}") as visit:
        source = visit.page.locator("#sources button")
        expect(source).to_contain_text("↑61.3 m ±2.5 m")
        shown = re.findall(r"-?\d+\.\d", source.get_attribute("title").replace("−", "-"))
        assert list(map(float, shown)) == pytest.approx(moved.to_local(level.lat, level.lon), abs=0.06)


def test_an_arrays_bearing_is_an_arrow_from_true_north(browser, locked, site_name):
    traffic = Traffic(locked.http, site_name, scene=Scene(antennas=[4, 0, 0, 0, 0]), origin=ORIGIN).register()
    (level,) = (result := made_up_result(traffic.site, 1)).locations
    heard = level.model_copy(update={"bearings_deg": {"s1": 120.0}})
    traffic.send_many([1])
    with closing(HandWorkers(locked.store_url)) as hands:
        hands.finish(traffic.site, *hands.claim(1)[0], result.model_copy(update={"locations": [heard]}))
    with signed_in(browser, locked, f"site={site_name}") as visit:
        expect(visit.page.locator("#legend-bearing")).to_be_visible()
        expect(visit.page.locator("#sources")).to_contain_text("Fix")
        barb, tip, other = visit.page.evaluate(NEXT_ARROWHEAD)
        east, south = np.subtract(tip, np.add(barb, other) / 2)
        assert np.degrees(np.arctan2(east, -south)) == pytest.approx(120, abs=0.1)


def test_a_base_map_from_a_url_is_asked_with_no_token(browser, locked, site_name, tmp_path):
    publish(locked, Traffic(locked.http, site_name, origin=ORIGIN), [1])
    tiles = tiles_around(*ORIGIN.to_geographic(*MARKED), zoom=17)
    with tile_server(tiles) as (host, headers):
        settings = {"map_tiles": f"http://{host}/{{z}}/{{x}}/{{y}}.png", "map_attribution": "© Survey"}
        settings |= {"map_max_zoom": 17, "admin_token": ADMIN_TOKEN, "redis_url": locked.store_url}
        with (
            RunningCenter(tmp_path, workers=0, **settings) as front,
            signed_in(browser, front, f"site={site_name}") as visit,
        ):
            visit.hosts.add(host)
            assert pointed_at_the_disc(visit.page)[2:] == pytest.approx(MARKED, abs=0.6)
            expect(visit.page.locator("#credit")).to_have_text("© Survey")
    assert ADMIN_TOKEN not in str(headers)


def test_a_floor_plan_is_a_draft_until_it_is_saved_for_everyone(browser, locked, site_name):
    corners = [ORIGIN.to_geographic(x, y)[::-1] for x, y in [(0, 0), (40, 0), (40, 30), (0, 0)]]
    outline = json.dumps({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [corners]}})
    image = """<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9" onload="console.error('ran')">
        <script>console.error('ran')</script><circle cx="4" cy="4" r="2"/></svg>"""
    publish(locked, Traffic(locked.http, site_name, origin=ORIGIN), [1])
    reader = browser, locked, f"site={site_name}", reader_of(locked, site_name)
    with signed_in(*reader) as visit, signed_in(*reader) as colleague:
        page, notice = visit.page, visit.page.locator("#underlay-notice")

        def choose(name, kind, content):
            page.set_input_files("#underlay-file", {"name": name, "mimeType": kind, "buffer": content})

        page.get_by_role("button", name="Floor plan").click()
        choose("<b>.json", "application/json", b"[]")
        expect(notice).to_have_text("<b>.json: This JSON holds no GeoJSON geometry.")
        choose("yard.geojson", "application/geo+json", outline.encode("utf-8-sig"))
        expect(page.get_by_label("Coordinates")).to_be_visible()
        expect(notice).to_be_hidden()
        visit.changes_drawing(lambda: choose("floor.svg", "image/svg+xml", image.encode()))
        visit.changes_drawing(lambda: page.get_by_label("Width (m)").fill("80"))
        page.get_by_label("Width (m)").press("Tab")
        page.get_by_role("button", name="Save for everyone").click()
        expect(notice).to_have_text("This takes the administrator's token.")
        assert "403" in visit.errors.pop()

        page.reload()
        expect(page.get_by_label("Width (m)")).to_have_value("80")
        expect(colleague.page.locator("#underlay-state")).to_have_text("This site has no floor plan.")
        page.get_by_role("button", name="Floor plan").click()
        page.get_by_role("button", name="Save for everyone").click()
        page.get_by_role("textbox", name="Administrator's token").fill(ADMIN_TOKEN)
        assert "403" in visit.errors.pop()
        page.keyboard.press("Enter")
        for each in (page, colleague.page):
            expect(each.locator("#underlay-state")).to_contain_text("Everyone who opens")
        expect(colleague.page.get_by_label("Width (m)")).to_have_value("80")
        assert locked.http.get(f"/sites/{site_name}/floor-plan/file").text == image


def test_a_link_opens_an_old_window_which_exports_and_64_sensors_hide_no_list(browser, locked, site_name):
    publish(locked, Traffic(locked.http, site_name), [1, 2])
    traffic = Traffic(locked.http, site_name, scene=Scene(sensors=64)).register()
    with closing(Publisher(locked.store_url, traffic, time.time_ns())) as publisher:
        for step in range(601):  # more windows than the page loads
            publisher.publish(step / 1000, {"ue1": None})
    with signed_in(browser, locked, f"site={site_name}&window=2") as visit:
        page = visit.page
        expect_windows(page, 2, 1)
        expect(page.locator("#status")).to_have_text("Paused")
        page.get_by_role("button", name="Earlier window").click()
        page.get_by_role("button", name="Share").click()
        link = f"{locked.url}/?site={site_name}&window=1"
        expect(page.get_by_label("Link to this window")).to_have_value(link)
        expect(page).to_have_url(link)
        with page.expect_download() as download:
            page.get_by_role("button", name="Download").click()
        (row,) = csv.DictReader(download.value.path().read_text().splitlines())
        assert float(row["x"]) == pytest.approx(traffic.result(1)["locations"][0]["x"], abs=0.01)

        page.goto(f"{locked.url}/?site={site_name}&window=gone")
        expect(page.locator("#link-notice")).to_contain_text("past its retention")
        assert "404" in visit.errors.pop()
        expect(page.locator("#sensors tr")).to_have_count(64)
        expect(page.locator("#windows li").nth(3)).to_be_in_viewport()


def test_500_sources_are_searched_a_zone_is_drawn_and_the_past_is_replayed(browser, locked, site_name):
    traffic = Traffic(locked.http, site_name)
    document = traffic.document
    document["sensors"][0]["name"], document["sources"][0]["name"] = "北门", "Zoë <i>"
    locked.http.put(f"/sites/{site_name}", json=document).raise_for_status()
    crowd = {f"Тележка {number}": (number % 25 - 50, number // 25 - 50) for number in range(499)}
    with closing(Publisher(locked.store_url, traffic, sigma_m=0.3)) as publisher:
        publisher.publish(-3, crowd)
        for second in range(4):
            publisher.publish(second, {"ue1": (second, 0)}, window=f"day1-{second}")
        publisher.publish(86_400, {"ue1": (9, 9)}, window="day2")
        with signed_in(browser, locked, f"site={site_name}", timezone_id="Asia/Tokyo") as visit:
            page, names = visit.page, visit.page.locator("#sources .name")
            expect(page.locator("#method")).to_contain_text("500")
            expect(page.locator("#sensors")).to_contain_text("北门")
            assert names.count() < 50
            visit.changes_drawing(lambda: page.get_by_role("searchbox").fill("ТЕЛЕЖ 49"))
            expect(names).to_have_text([f"Тележка {n}" for n in range(499) if "49" in str(n)])
            page.get_by_role("searchbox").fill("zoe")
            expect(names).to_have_text(["Zoë <i>"])
            page.get_by_role("searchbox").fill("")
            page.get_by_label("Sort").select_option("oldest")
            expect(names.first).to_have_text("Тележка 0")

            def click(left, top):
                """Returns the point of the site."""
                page.locator("#plan").click(position={"x": left, "y": top})
                return np.array(re.findall(r"-?[\d.]+", page.inner_text("#pointer").replace("−", "-")), float)

            page.get_by_role("button", name="Ruler").click()
            apart_m = np.linalg.norm(click(300, 300) - click(500, 300))
            expect(page.locator("#reading")).to_contain_text("bearing 90.0°")
            assert float(page.inner_text("#reading").split()[0]) == pytest.approx(apart_m, abs=0.2)

            page.get_by_role("button", name="Draw a zone").click()
            corners = [click(*corner) for corner in [(500, 100), (700, 100), (700, 250), (500, 250)]]
            page.get_by_label("Name", exact=True).fill("Двор")
            page.get_by_role("button", name="Save the zone").click()
            expect(page.locator("#zones .name")).to_have_text("Двор")
            (zone,) = traffic.get("/zones").json()
            assert np.allclose([(each["x"], each["y"]) for each in zone["polygon"]], corners, atol=0.1)
            for second in (86_500, 86_501):
                publisher.publish(second, {"Тележка 7": np.mean(corners, axis=0)})
            expect(page.locator("#events li")).to_contain_text("Тележка 7enteredДвор")
            page.get_by_role("button", name="Двор 1 inside").click()
            expect(names).to_have_text(["Тележка 7"])
            page.get_by_label("Show", exact=True).select_option("all")

            page.get_by_role("button", name="Replay", exact=True).click()
            page.get_by_label("Replay from").fill("2026-03-01T21:00:01")
            page.get_by_role("button", name="Play", exact=True).click()
            expect(page.locator("#status")).to_have_text("Replay")
            expect(page.locator("#window-time")).to_have_text("2026-03-01 UTC+9")
            expect(page.locator("#method")).to_contain_text("500")
            expect(page.locator("#events li")).to_have_count(0)
            page.get_by_label("Speed").select_option("100")
            expect(page.locator("#status")).to_have_text("Replay ended")
            expect(page.locator("#events li")).to_have_count(1)
            page.get_by_role("button", name="Back to live").click()
            expect(page.locator("#status")).not_to_contain_text("Replay")
