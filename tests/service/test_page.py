"""The map in real Chromium, against a real service."""

import json
import re
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from dlm.model.geography.origin import Origin
from tests.support.browser import NO_BROWSER, chromium, find_chromium
from tests.support.center import RunningCenter
from tests.support.made_up import HandWorkers
from tests.support.traffic import TRUTH, Traffic

pytestmark = pytest.mark.skipif(not find_chromium(), reason=NO_BROWSER)
expect.set_options(timeout=30_000)

ADMIN_TOKEN = "a-token-for-this-test"
# The browser itself logs each attempt to reach a server that is down, and no page can stop it.
REFUSED = re.compile(r"net::ERR_(CONNECTION_(REFUSED|RESET|CLOSED)|EMPTY_RESPONSE)|WebSocket connection to")


class Visit:
    """A page, with all that it logs and every host that it calls."""

    def __init__(self, browser, url, **options):
        self.page = page = browser.new_context(**options).new_page()
        self.host, self.errors, self.urls = urlsplit(url).netloc, [], []
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", lambda request: self.urls.append(request.url))
        page.on("websocket", lambda socket: self.urls.append(socket.url))
        page.goto(url)

    def close(self):
        self.page.context.close()
        assert self.errors == []
        assert {urlsplit(url.removeprefix("blob:")).netloc for url in self.urls} == {self.host}

    def drawing(self):
        return self.page.evaluate("document.getElementById('plan').toDataURL()")

    def changes_drawing(self, action):
        before = self.drawing()
        action()
        self.page.wait_for_function(
            "(was) => document.getElementById('plan').toDataURL() !== was", arg=before
        )


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    """A center that needs a token and has no worker."""
    with RunningCenter(tmp_path_factory.mktemp("locked"), workers=0, admin_token=ADMIN_TOKEN) as running:
        yield running


def test_a_location_appears_is_explained_and_no_restart_leaves_a_gap(browser, center, site_name, tmp_path):
    """The page talks to an API process of its own, so that results go on while that one is dead."""
    with (
        RunningCenter(tmp_path, workers=0, redis_url=center.store_url) as front,
        closing(Visit(browser, f"{front.url}/?site={site_name}")) as visit,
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
        expect(page.locator("#windows .name")).to_have_text(["5", "4", "3", "2", "1"])
        assert [url for url in visit.urls if url.startswith("ws:")][-1].endswith(
            f"after={traffic.result(1)['cursor']}"
        )


def signed_in(browser, locked, traffic, windows, **options):
    with closing(HandWorkers(locked.store_url)) as hands:
        traffic.register().send_many(windows)
        hands.finish_all(traffic.site)
    visit = Visit(browser, f"{locked.url}/?site={traffic.name}", **options)
    visit.page.get_by_label("Token", exact=True).fill(ADMIN_TOKEN)
    visit.page.keyboard.press("Enter")
    expect(visit.page.locator("#status")).to_have_text("Live")
    return visit


def test_it_asks_for_a_token_until_it_has_a_good_one(browser, locked, site_name):
    Traffic(locked.http, site_name).register()
    reader = locked.http.post("/tokens", json={"role": "reader"}).json()["token"]
    with closing(Visit(browser, f"{locked.url}/?site={site_name}")) as visit:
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
    traffic = Traffic(locked.http, site_name, sources=3)
    phone = {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}
    with closing(signed_in(browser, locked, traffic, range(1, 21), **phone)) as visit:
        page = visit.page
        expect(page.locator("#window")).to_have_text("Window 20")
        visit.changes_drawing(lambda: page.locator("#plan").press("+"))
        visit.changes_drawing(lambda: page.locator("#plan").press("["))
        expect(page.locator("#window")).to_have_text("Window 19")
        page.get_by_role("slider", name="Recent windows").press("Home")
        expect(page.locator("#window")).to_have_text("Window 1")
        page.keyboard.press("Space")
        expect(page.locator("#window")).to_have_text("Window 20")

        page.get_by_label("Site", exact=True).select_option(other.name)
        expect(page.locator("#empty")).to_contain_text(other.name)
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_floor_plan_or_outlines_lie_beneath_and_stay_in_the_browser(browser, locked, site_name):
    origin = Origin(lat=60, lon=179.9999, height_m=1600)
    corners = [origin.to_geographic(x, y)[::-1] for x, y in [(0, 0), (40, 0), (40, 30), (0, 0)]]
    outline = json.dumps({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [corners]}})
    image = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><circle cx="4" cy="4" r="2"/></svg>'
    with closing(signed_in(browser, locked, Traffic(locked.http, site_name, origin=origin), [1])) as visit:
        page = visit.page

        def choose(name, kind, text):
            page.set_input_files("#underlay-file", {"name": name, "mimeType": kind, "buffer": text.encode()})

        page.get_by_role("button", name="Floor plan").click()
        choose("<b>.json", "application/json", "[]")
        expect(page.locator("#underlay-notice")).to_have_text(
            "<b>.json: This JSON holds no GeoJSON geometry."
        )
        visit.changes_drawing(lambda: choose("yard.geojson", "application/geo+json", outline))
        expect(page.locator("#underlay-notice")).to_be_hidden()
        visit.changes_drawing(lambda: choose("floor.svg", "image/svg+xml", image))
        visit.changes_drawing(lambda: page.get_by_label("Width").fill("80"))
        page.get_by_label("Width").press("Tab")

        project = "async ([o, p]) => (await import('./static/js/plan/outlines.js')).projection(o)(p)"
        far = origin.to_geographic(3000, -2000)[::-1]
        assert page.evaluate(project, [origin.model_dump(), far]) == pytest.approx([3000, -2000], abs=0.02)
        page.reload()
        expect(page.get_by_label("Width")).to_have_value("80")
