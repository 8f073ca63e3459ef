"""`fusion-center forward`, to a real mosquitto and to a socket that stands for a TAK server."""

import json
import socket
from contextlib import closing
from xml.etree import ElementTree

import pytest

from dlm.model.geography.origin import Origin
from tests.support.center import COMMAND, RunningProcess, environment, eventually, fusion_center
from tests.support.published import ALONG_THE_EDGE, THROUGH, YARD, Publisher
from tests.support.servers import MOSQUITTO, NO_MOSQUITTO, BrokerSubscriber, RunningBroker
from tests.support.traffic import Traffic

SOURCE = '标签/#1 <&">'
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason=NO_MOSQUITTO)


@pytest.fixture
def publisher(center, site_name):
    traffic = Traffic(center.http, site_name, origin=Origin(lat=48.1, lon=11.5)).register()
    center.http.put("/zones/yard", params={"site": site_name}, json=YARD).raise_for_status()
    with closing(Publisher(center.store_url, traffic)) as each:
        yield each


class Forwarder(RunningProcess):
    def __init__(self, folder, center, site, target):
        env = environment(url=center.url, site=site) | {"XDG_STATE_HOME": str(folder)}
        super().__init__(folder, [*COMMAND, "forward", target], env)
        self.starts = 0

    def start(self):
        self.starts += 1
        super().start().wait_until(lambda: self.output().count("Forwarding") == self.starts)
        return self


@needs_mosquitto
def test_one_entry_and_one_exit_arrive_across_restarts_of_the_broker_and_the_forwarder(
    center, publisher, tmp_path
):
    def received(kind):
        return [json.loads(payload) for topic, payload in subscriber.messages if f"/{kind}/" in topic]

    with (
        RunningBroker(tmp_path / "broker") as broker,
        closing(BrokerSubscriber(broker)) as subscriber,
        Forwarder(tmp_path, center, publisher.name, broker.url) as forwarder,
    ):
        cursors = publisher.walk(SOURCE, ALONG_THE_EDGE)
        (saved,) = tmp_path.glob("dlm-fusion/forward/*.json")
        eventually(lambda: len(received("results")) == len(cursors) and cursors[-1] in saved.read_text())
        broker.stop()
        cursors += publisher.walk(SOURCE, THROUGH[:15], start_s=100)
        eventually(lambda: "cannot reach" in forwarder.output())
        broker.start()
        eventually(lambda: received("events"))
        assert forwarder.stop() == 0
        cursors += publisher.walk(SOURCE, THROUGH[15:], start_s=115)
        forwarder.start()
        eventually(lambda: len(received("events")) >= 2 and received("results")[-1]["cursor"] == cursors[-1])

    assert [event["kind"] for event in received("events")] == ["entry", "exit"]
    # QoS 1 lets the broker repeat what its subscriber had yet to acknowledge when it stopped.
    assert list(dict.fromkeys(result["cursor"] for result in received("results"))) == cursors
    tail = '标签%2F%231 <&">'
    topics = {f"fusion/{publisher.name}/{middle}/{tail}" for middle in ("results", "events/yard")}
    assert {topic for topic, _ in subscriber.messages} == topics


@needs_mosquitto
def test_a_broker_that_refuses_is_named_and_the_password_is_not(center, publisher, tmp_path):
    with RunningBroker(tmp_path, "allow_anonymous false") as broker:
        target = broker.url.replace("//", "//me:a-secret@")
        ended = fusion_center(
            "forward", target, "--cursor-file", tmp_path / "place", url=center.url, site=publisher.name
        )
    assert (ended.returncode, "Not authorized" in ended.stderr, "a-secret" in ended.stderr) == (
        1,
        True,
        False,
    )


def read_events(link, last):
    """Up to the event that holds the text `last`."""
    data = b""
    while not (last.encode() in data and data.endswith(b"</event>")):
        data += link.recv(1 << 16)
    return [ElementTree.fromstring(b"<?xml" + each) for each in data.split(b"<?xml")[1:]]


def test_cursor_on_target_gives_markers_and_alerts_and_goes_on_after_a_break(center, publisher, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        with Forwarder(tmp_path, center, publisher.name, f"tak://127.0.0.1:{server.getsockname()[1]}"):
            publisher.publish(0, {SOURCE: (15, 0), "unheard": None})
            with server.accept()[0] as link:
                link.settimeout(30)
                (marker,) = read_events(link, "12:00:00")
            publisher.publish(1, {SOURCE: (15, 1)})
            with server.accept()[0] as link:
                link.settimeout(30)
                alert = next(each for each in read_events(link, "entered") if each.get("type") == "b-a-g")

    lat, lon = publisher.site.origin.to_geographic(15, 0)
    point = {name: float(value) for name, value in marker.find("point").items()}
    assert point == pytest.approx({"lat": lat, "lon": lon, "ce": 1, "hae": 9999999, "le": 9999999}, abs=1e-7)
    assert (marker.get("start"), marker.get("stale")) == (
        "2026-03-01T12:00:00.000Z",
        "2026-03-01T12:01:00.000Z",
    )
    assert marker.find("detail/contact").get("callsign") == SOURCE
    assert alert.find("detail/link").get("uid") == marker.get("uid")
    assert alert.findtext("detail/remarks") == f"{SOURCE} entered {YARD['name']}"


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("http://127.0.0.1:1", "must begin with mqtt://"),
        ("tak://127.0.0.1:1", "needs latitude"),
        ("mqtt://:x", "port"),
        ("mqtt://127.0.0.1:1 --cert a.pem", "begins with mqtts://"),
        ("mqtts://127.0.0.1:1 --key a.pem", "needs --cert"),
    ],
)
def test_a_target_that_cannot_work_is_refused(center, traffic, target, cause):
    ended = fusion_center("forward", *target.split(), url=center.url, site=traffic.name)
    assert (ended.returncode, cause in ended.stderr) == (1, True)
