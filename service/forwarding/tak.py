"""Cursor on Target, as TAK servers and clients take it: XML events over TCP, TLS or UDP."""

import math
import select
import socket
import ssl
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from threading import Event
from typing import Any, ClassVar
from xml.etree.ElementTree import Element, SubElement, tostring

from dlm import Ellipse, OptionError, Site
from dlm.base.command import printable
from dlm.model.ellipses import HEIGHT_REACH, covariance_of
from fusion_store.history.spans import Key, clamped
from service.forwarding.target import ForwardError, Item, Target

UNKNOWN = 9999999.0  # what the format takes for a height or an error that is not known
GEOFENCE_ALERT = "b-a-g"
TIMEOUT_S = 10.0
VERDICT_S = 2.0
RETRY_INTERVAL_S = 1.0


def _stamp(time: datetime) -> str:
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Encoder:
    def __init__(self, site: Site, cot_type: str, stale_s: float) -> None:
        if site.origin is None:
            raise OptionError(
                "Cursor on Target needs latitude and longitude; "
                "give the site's sensors by lat and lon, or add an origin"
            )
        self._site, self._type, self._stale = site, cot_type, timedelta(seconds=stale_s)
        self._names = {source.id: source.name for source in site.sources}

    def encode(self, item: Item) -> Iterator[bytes]:
        """An alert for a zone's event, and a marker for each fix. A marker has no way to say `ambiguous`."""
        if "zone" in item:
            elements = [self._alert(item)] if item["lat"] is not None else []
        else:
            fixes = (
                each for each in item["locations"] if each["quality"] == "fix" and each["lat"] is not None
            )
            elements = [self._marker(item, location) for location in fixes]
        for element in elements:
            yield tostring(element, encoding="UTF-8", xml_declaration=True)

    def _uid(self, item: Item, source: str) -> str:
        return printable(f"dlm.{item['site']}:{source}")

    def _event(
        self, item: Item, uid: str, kind: str, place: dict[str, Any], callsign: str
    ) -> tuple[Element, Element]:
        """Returns it and its detail. `ce` and `le` are one standard deviation; `ce` is along the major axis."""
        key = Key(clamped(int(item["time_ns"])), 0)
        time_s = key.time_ns / 1e9 if key.is_dated else int(item["cursor"].split("-")[0]) / 1e3
        time = datetime.fromtimestamp(time_s, UTC)
        times = {"time": _stamp(time), "start": _stamp(time), "stale": _stamp(time + self._stale)}
        event = Element("event", {"version": "2.0", "uid": uid, "type": kind, "how": "m-f", **times})
        point = {"lat": place["lat"], "lon": place["lon"], "hae": UNKNOWN, "ce": UNKNOWN, "le": UNKNOWN}
        if place["ellipse"]:
            point["ce"] = math.sqrt(covariance_of(Ellipse(**place["ellipse"] | {"orientation_deg": 0}))[2])
        if place.get("z_error_m") is not None:
            point |= {"hae": self._site.altitude_m(place["z"]), "le": place["z_error_m"] / HEIGHT_REACH}
        digits = {"lat": 8, "lon": 8}
        SubElement(
            event, "point", {name: f"{value:.{digits.get(name, 2)}f}" for name, value in point.items()}
        )
        detail = SubElement(event, "detail")
        SubElement(detail, "contact", callsign=printable(callsign))
        return event, detail

    def _marker(self, result: Item, location: dict[str, Any]) -> Element:
        source, track = location["source"], location.get("track")
        name = self._names.get(source) or source
        event, detail = self._event(result, self._uid(result, source), self._type, location, name)
        if track and track["status"] == "updated":
            east, north = track["vx_m_s"], track["vy_m_s"]
            course = math.degrees(math.atan2(east, north)) % 360
            SubElement(detail, "track", course=f"{course:.1f}", speed=f"{math.hypot(east, north):.2f}")
        return event

    def _alert(self, item: Item) -> Element:
        source, verb = item["source"], "entered" if item["kind"] == "entry" else "left"
        text = f"{self._names.get(source) or source} {verb} {item['zone_name'] or item['zone']}"
        event, detail = self._event(item, f"dlm.{item['site']}.{item['cursor']}", GEOFENCE_ALERT, item, text)
        SubElement(detail, "link", uid=self._uid(item, source), type=self._type, relation="p-p")
        SubElement(detail, "remarks").text = printable(text)
        return event


class Tak(Target):
    """The protocol has no acknowledgement. So after a break, the last write before it is made again."""

    PORTS: ClassVar = {"tak": 8087, "taks": 8089, "tak+udp": 4242}

    def __init__(self, url: str, stopping: Event, tls: ssl.SSLContext, encoder: Encoder) -> None:
        super().__init__(url, stopping)
        self._tls, self._encoder = tls, encoder
        self._socket: socket.socket | None = None
        self._last: list[bytes] = []

    def _connect(self) -> socket.socket:
        if self.url.scheme == "tak+udp":
            family, kind, *_, address = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_DGRAM)[0]
            self._socket = socket.socket(family, kind)
            self._socket.connect(address)
            return self._socket
        plain = socket.create_connection((self.host, self.port), TIMEOUT_S)
        if self.url.scheme == "tak":
            return plain
        secure = self._tls.wrap_socket(plain, server_hostname=self.host)
        # In TLS 1.3 a server refuses our certificate after the handshake, and what is written until then is lost.
        select.select([secure], [], [], VERDICT_S)
        return secure

    def _drain(self, link: socket.socket) -> None:
        """A server sends its other clients' events, and drops a client that does not read them."""
        link.setblocking(False)
        with suppress(BlockingIOError, ssl.SSLWantReadError):
            while select.select([link], [], [], 0)[0]:
                if not link.recv(1 << 16):
                    raise ConnectionError("the connection closed")
        link.settimeout(TIMEOUT_S)

    def send(self, items: Sequence[Item]) -> bool:
        events = [event for item in items for event in self._encoder.encode(item)]
        while True:
            try:
                due = events
                if self._socket is None:
                    self._socket, due = self._connect(), self._last + events
                self._drain(self._socket)
                for event in due:
                    self._socket.sendall(event)
            except ssl.SSLCertVerificationError as error:
                raise ForwardError(
                    f"the certificate of {self.name} is not trusted: {error.verify_message}"
                ) from None
            except OSError as error:
                self.note_away(error)
                self.close()
                if self.stopping.wait(RETRY_INTERVAL_S):
                    return False
            else:
                self.note_back()
                self._last = events or self._last
                return True

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
