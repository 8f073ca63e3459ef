"""MQTT 3.1.1 at QoS 1. A message counts as sent once the broker has acknowledged it."""

import os
import secrets
import ssl
import sys
from collections.abc import Iterator, Sequence
from threading import Event, Semaphore
from typing import Any, ClassVar
from urllib.parse import quote, unquote

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from pydantic_core import to_json

from dlm import OptionError
from service.forwarding.target import ForwardError, Item, Target

DEFAULT_PREFIX = "fusion"
KEEP_ALIVE_S = 15
IN_FLIGHT = 1000


def level(name: str) -> str:
    """A name as one level of a topic. What MQTT gives a meaning to or forbids is percent-encoded."""
    return "".join(
        each if each.isprintable() and each not in "/+#%" else quote(each, safe="") for each in name
    )


def messages(prefix: str, item: Item) -> Iterator[tuple[str, bytes]]:
    """Topics and payloads. A result gives one for each source, with that location alone."""
    site = f"{prefix}/{item['site']}"
    if "zone" in item:
        yield f"{site}/events/{item['zone']}/{level(item['source'])}", to_json(item)
    elif not item["locations"]:
        yield f"{site}/results" + (f"/{level(item['source'])}" if item.get("source") else ""), to_json(item)
    else:
        for location in item["locations"]:
            yield f"{site}/results/{level(location['source'])}", to_json(item | {"locations": [location]})


class Broker(Target):
    PORTS: ClassVar = {"mqtt": 1883, "mqtts": 8883}

    def __init__(self, url: str, stopping: Event, tls: ssl.SSLContext) -> None:
        super().__init__(url, stopping)
        self._prefix = unquote(self.url.path).strip("/") or DEFAULT_PREFIX
        if set(self._prefix) & set("+#") or not self._prefix.isprintable():
            raise OptionError("the target's path is the start of each topic, which cannot hold + or #")
        self._acknowledged = Semaphore(0)
        self._refusal: str | None = None
        self._client = client = Client(CallbackAPIVersion.VERSION2, f"fusion{secrets.token_hex(8)}")
        if self.url.username:
            password = unquote(self.url.password or "") or os.environ.get("FUSION_MQTT_PASSWORD")
            client.username_pw_set(unquote(self.url.username), password)
        if self.url.scheme == "mqtts":
            client.tls_set_context(tls)
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_failure
        client.on_disconnect = self._on_disconnect
        client.on_publish = lambda *_: self._acknowledged.release()
        client.reconnect_delay_set(1, 2)
        client.connect_async(self.host, self.port, KEEP_ALIVE_S)
        client.loop_start()

    def _on_connect(self, client: Client, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if not reason.is_failure:
            self.note_back()
        elif reason == "Server unavailable":
            self.note_away(reason)
        else:
            self._refusal = f"the broker at {self.name} refused the connection: {reason}"

    def _on_failure(self, client: Client, data: Any) -> None:
        cause = sys.exception()  # the client calls this while it handles the error
        if isinstance(cause, ssl.SSLCertVerificationError):
            self._refusal = f"the certificate of {self.name} is not trusted: {cause.verify_message}"
        else:
            self.note_away(cause or "no connection")

    def _on_disconnect(self, client: Client, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure and not self._refusal:
            self.note_away("the connection closed")

    def send(self, items: Sequence[Item]) -> bool:
        """The client keeps what is unacknowledged, and sends it again when it has reconnected."""
        waiting = 0
        for item in items:
            for topic, payload in messages(self._prefix, item):
                if waiting == IN_FLIGHT:
                    if not self._await(waiting):
                        return False
                    waiting = 0
                self._client.publish(topic, payload, qos=1)
                waiting += 1
        return self._await(waiting)

    def _await(self, count: int) -> bool:
        while not self._refusal:
            if not count:
                return True
            if self._acknowledged.acquire(timeout=1):
                count -= 1
            elif self.stopping.is_set():
                return False
        raise ForwardError(self._refusal)

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()
