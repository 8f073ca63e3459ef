"""Tokens on every route, and the Host and Origin checks of a center without them."""

import base64
import re

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.support.center import RunningCenter, fusion_center_here, receive
from tests.support.traffic import Traffic

ADMIN = "an-administrator's/token"
PUBLIC = {"/healthz", "/readyz"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with RunningCenter(
        tmp_path_factory.mktemp("locked"), workers=0, admin_token=ADMIN, log_level="debug"
    ) as center:
        for name in ("default", "other"):
            Traffic(center.http, name).register()
        yield center


@pytest.fixture
def stranger(locked):
    with httpx.Client(base_url=locked.url, trust_env=False) as client:
        yield client


def issue(center, role, **scope):
    return center.http.post("/tokens", json={"role": role, **scope}).raise_for_status().json()


def routes(center):
    """Every documented route but the health checks, so that a new one is tested too."""
    paths = center.http.get("/openapi.json").json()["paths"]
    found = [
        (method.upper(), re.sub(r"\{\w+\}", "default", path))
        for path, methods in paths.items()
        for method in methods
        if path not in PUBLIC
    ]
    assert len(found) >= 12
    return found


def test_every_route_refuses_a_missing_wrong_or_revoked_token(locked, stranger):
    revoked = issue(locked, "admin")
    assert stranger.get("/tokens", headers=bearer(revoked["token"])).status_code == 200
    assert locked.http.delete(f"/tokens/{revoked['id']}").status_code == 204
    for headers in ({}, bearer("wrong"), bearer(revoked["token"]), {"Authorization": ADMIN}):
        for method, path in routes(locked):
            response = stranger.request(method, path, headers=headers)
            assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer"), path
        with pytest.raises(InvalidStatus, match="401"), locked.subscribe(headers):
            pass


def test_a_reader_only_reads(locked, stranger):
    headers = bearer(issue(locked, "reader")["token"])
    for method, path in routes(locked):
        allowed = (method == "GET" and path != "/tokens") or path.endswith("/determine-location")
        status = stranger.request(method, path, headers=headers).status_code
        assert (status not in (401, 403)) if allowed else (status == 403), (method, path)


def test_a_reader_limited_to_sites_sees_nothing_of_the_others(locked, stranger):
    issued = fusion_center_here(
        "token", "issue", "reader", "--site", "other", url=locked.url, admin_token=ADMIN
    )
    stranger.headers.update(headers := bearer(issued.stdout.strip()))
    assert stranger.get("/sites").json() == ["other"]
    for method, path in routes(locked):
        if (method, path) != ("GET", "/sites"):
            assert stranger.request(method, path).status_code == 403, (method, path)
    for path in ("/sites/default?site=other", "/locations?site=other&site=default", "/metrics?site=other"):
        assert stranger.get(path).status_code == 403, path
    with pytest.raises(InvalidStatus, match="403"), locked.subscribe(headers):
        pass

    for path in ("/sites/other", "/locations?site=other", "/sensors?site=other"):
        assert stranger.get(path).status_code == 200, path
    with locked.subscribe(headers, site="other"):
        pass
    assert "did you mean 'other'?" in stranger.get("/sites/othr").text
    assert "'default'" not in stranger.get("/sites/defualt").text


def test_the_site_in_the_environment_is_a_sensors_and_does_not_limit_a_reader(locked):
    for arguments, scope in ((["sensor", "--sensor", "s1"], "other"), (["reader"], None)):
        fusion_center_here("token", "issue", *arguments, url=locked.url, admin_token=ADMIN, site="other")
        grant = locked.http.get("/tokens").json()[-1]
        assert (grant["role"], grant["site"], grant["sites"]) == (arguments[0], scope, None)


def test_a_deleted_site_takes_its_tokens_along(locked, stranger):
    Traffic(locked.http, "brief").register()
    sensor = issue(locked, "sensor", site="brief", sensor="s1")
    reader, wider = (issue(locked, "reader", sites=sites) for sites in (["brief"], ["brief", "other"]))
    assert locked.http.delete("/sites/brief").status_code == 204
    Traffic(locked.http, "brief").register()
    answers = [
        stranger.get("/sites/brief", headers=bearer(each["token"])) for each in (sensor, reader, wider)
    ]
    assert [answer.status_code for answer in answers] == [401, 401, 403]
    assert stranger.get("/sites", headers=bearer(wider["token"])).json() == ["other"]


def test_a_sensor_of_another_site_is_refused_everywhere(locked, stranger):
    headers = bearer(issue(locked, "sensor", site="other", sensor="s1")["token"])
    for method, path in routes(locked):
        assert stranger.request(method, path, headers=headers).status_code == 403, (method, path)
    with pytest.raises(InvalidStatus, match="403"), locked.subscribe(headers, site="other"):
        pass


def test_a_sensor_reads_its_site_and_posts_only_as_itself(locked, stranger):
    stranger.headers.update(bearer(issue(locked, "sensor", site="default", sensor="s1")["token"]))
    traffic = Traffic(stranger)
    own, foreign = traffic.captures()[:2]
    assert stranger.get("/sites/default").status_code == 200
    assert stranger.put("/sites/default", json=traffic.document).status_code == 403
    assert [traffic.post(1, capture).status_code for capture in (own, foreign)] == [202, 403]
    outcomes = traffic.batch([(2, own), (2, foreign)]).json()["outcomes"]
    assert [outcome["status"] for outcome in outcomes] == [202, 403]
    assert locked.http.get("/locations/2").json()["reported_sensors"] == ["s1"]


def test_health_checks_and_static_files_need_no_token(stranger):
    for path in ("/healthz", "/docs", "/openapi.json", "/static-offline-docs/swagger-ui.css"):
        assert stranger.get(path).status_code == 200
    assert stranger.get("/readyz").json() == {"detail": "no worker is warm yet"}
    assert [stranger.head(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]


def test_a_browser_subscribes_by_subprotocol_until_its_token_is_revoked(locked):
    reader = issue(locked, "reader")
    encoded = base64.urlsafe_b64encode(reader["token"].encode()).decode().rstrip("=")
    with locked.subscribe({}, {"subprotocols": ["bearer", encoded]}) as websocket:
        assert websocket.subprotocol == "bearer"
        locked.http.delete(f"/tokens/{reader['id']}")
        with pytest.raises(ConnectionClosed) as closed:
            receive(websocket)
    assert closed.value.rcvd.code == 4401
    assert encoded not in locked.output()


def test_commands_issue_list_and_revoke_and_no_token_is_logged_or_stored(locked, stranger):
    def command(*arguments):
        return fusion_center_here("token", *arguments, url=locked.url, admin_token=ADMIN)

    issued = command("issue", "sensor", "--sensor", "s2", "--note", "roof \x1b[31m")
    token, token_id = issued.stdout.strip(), issued.stderr.split()[-1]
    assert stranger.get("/sites/default", headers=bearer(token)).status_code == 200
    assert re.search(rf"{token_id} .* sensor s2 of default  'roof \\x1b", command("list").stdout)
    assert command("revoke", token_id).returncode == 0
    assert stranger.get("/sites/default", headers=bearer(token)).status_code == 401

    stored = b"".join(path.read_bytes() for path in locked.data_dir.glob("appendonlydir/*"))
    assert token_id.encode() in stored
    for secret in (token, ADMIN):
        assert secret not in locked.output()
        assert secret.encode() not in stored


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
        ({"Host": "[broken"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "localhost:8000", "Origin": "http://localhost:9000"}, 403),
        ({"Origin": "https://foreign.example"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_without_a_token_foreign_hosts_and_origins_are_refused(center, headers, status):
    assert center.http.get("/sites", headers=headers).status_code == status


def test_without_a_token_a_foreign_page_cannot_subscribe(center):
    with pytest.raises(InvalidStatus, match="403"), center.subscribe({"Origin": "https://foreign.example"}):
        pass


def test_a_center_without_tokens_issues_none(center):
    assert center.http.post("/tokens", json={"role": "reader"}).status_code == 409


@pytest.mark.parametrize(("scope", "statuses"), [({"sensor": "s1"}, [202, 403]), ({}, [202, 202])])
def test_a_sensor_reports_as_itself_and_a_gateway_as_any_of_its_site(locked, stranger, scope, statuses):
    role = "sensor" if scope else "gateway"
    stranger.headers.update(bearer(issue(locked, role, site="default", **scope)["token"]))
    body = {"reports": [{"sensor": sensor, "source": role, "range_m": 1} for sensor in ("s1", "s2")]}
    assert [each["status"] for each in stranger.post("/reports", json=body).json()["outcomes"]] == statuses
    assert stranger.post("/reports?site=other", json=body).status_code == 403
    assert stranger.get("/locations").status_code == 403
