"""Delivery against a server that answers as scripted. test_simulate.py has it against a real center."""

import json
import os
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from dlm import Capture, OptionError
from sensor_client import retry
from sensor_client.center import Center
from sensor_client.delivery import Counts, Delivery
from sensor_client.errors import AccessError, CenterError, UnavailableError
from tests.support.center import eventually

CAPTURE = Capture(sensor="s1", samples=np.arange(8) * 1j, noise_variance=0.5, removed_paths=())


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, body = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path.startswith("/losses"):
            server.losses = body
            self.send_response(204)
            return self.end_headers()
        batch = self.path.startswith("/captures")
        items = body["captures"] if batch else [{"window": self.path.split("/")[2], "capture": body}]
        windows = [item["window"] for item in items]
        server.requests.append((time.monotonic(), windows, self.headers["Authorization"]))
        status = server.whole(windows)
        if status is None:
            return
        answer = {"detail": "as\x1b[2J\nscripted"}
        if status == 200:
            statuses = [server.each(window) for window in windows]
            server.taken += [item for item, code in zip(items, statuses, strict=True) if code == 202]
            status, answer = (
                (200, {"outcomes": [{"status": code} for code in statuses]}) if batch else (*statuses, {})
            )
        self.send_response(status)
        self.send_header("Retry-After", server.retry_after)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(retry, "FIRST_PAUSE_S", 0.005)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.taken, server.retry_after = [], [], "0"
        server.whole, server.each = (lambda windows: 200), (lambda window: 202)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def deliver(server, tmp_path, monkeypatch):
    monkeypatch.setenv("FUSION_TOKEN", "secret\n")
    with Center(f"127.0.0.1:{server.server_port}") as center:
        yield lambda **options: Delivery(center, "s1", tmp_path, **options)


def leave_in_spool(deliver, count):
    delivery = deliver()
    with closing(delivery.spool):
        for window in range(count):
            delivery.submit(str(window), CAPTURE)


def taken(server):
    return [int(item["window"]) for item in server.taken]


def test_a_capture_arrives_whole_with_the_token_after_any_passing_failure(server, deliver):
    failures = [None, 500, 502, 503, 429]  # None hangs up
    server.whole = lambda windows: failures.pop(0) if failures else 200
    with deliver() as delivery:
        delivery.flush(delivery.submit("7", CAPTURE))
    assert [Capture.model_validate(item["capture"]) for item in server.taken] == [CAPTURE]
    assert [request[1:] for request in server.requests] == [(["7"], "Bearer secret")] * 6


def test_a_capture_is_synced_before_submit_returns_or_soon_after(server, deliver, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(file.name))
    server.whole = lambda windows: 503
    with deliver() as delivery:
        delivery.submit("1", CAPTURE)
        assert synced == [f"{delivery.spool.path}-wal"]
        delivery.submit("2", CAPTURE, sync=False)
        eventually(lambda: len(synced) == 2)


def test_retry_after_is_honoured(server, deliver):
    server.retry_after, server.whole = "1", lambda windows: 429 if len(server.requests) == 1 else 200
    with deliver() as delivery:
        delivery.flush(delivery.submit("7", CAPTURE))
    assert server.requests[1][0] - server.requests[0][0] >= 1


def test_pauses_double_up_to_a_bound():
    for failures, longest_s in ((1, 0.1), (2, 0.2), (5, 1.6), (10**6, 5)):
        assert longest_s / 2 <= retry.pause_s(failures) <= longest_s


def test_what_an_earlier_run_left_goes_in_order_and_in_batches(server, deliver):
    leave_in_spool(deliver, 250)
    with deliver() as delivery:
        delivery.flush()
    assert taken(server) == list(range(250))
    assert [len(windows) for _, windows, _ in server.requests] == [100, 100, 50]


def test_a_batch_keeps_what_is_postponed_and_sets_aside_what_is_refused(server, deliver, caplog):
    leave_in_spool(deliver, 5)
    first_answers = {"1": 409, "2": 429, "3": 410}
    server.each = lambda window: first_answers.pop(window, 202)
    with deliver() as delivery:
        delivery.flush()
    assert taken(server) == [0, 4, 2]
    assert delivery.counts == Counts(delivered=3, refused=2)
    assert "window 1: the center answered 409" in caplog.text
    assert server.losses["set_aside"] == 2
    with deliver() as delivery:
        assert [window for window, _ in delivery.spool.refusals()] == ["1", "3"]


def test_a_batch_refused_as_a_whole_is_split(server, deliver, caplog):
    leave_in_spool(deliver, 20)
    server.whole = lambda windows: 413 if len(windows) > 4 else 422 if "9" in windows else 200
    with deliver() as delivery:
        delivery.flush()
    assert taken(server) == [window for window in range(20) if window != 9]
    assert caplog.messages[-1] == "s1: window 9: the center answered 422: as [2J scripted"


@pytest.mark.parametrize(
    ("status", "error", "words"),
    [(401, AccessError, "FUSION_TOKEN"), (404, CenterError, "404"), (503, UnavailableError, "next run")],
)
def test_giving_up_keeps_the_capture_for_the_next_run(server, deliver, status, error, words):
    server.whole = lambda windows: status
    with deliver(patience_s=0) as delivery, pytest.raises(error, match=words):
        delivery.flush(delivery.submit("7", CAPTURE))
    server.whole = lambda windows: 200
    with deliver() as delivery:
        delivery.flush()
    assert taken(server) == [7]


def test_a_full_spool_drops_a_streams_oldest_captures(server, deliver):
    server.whole = lambda windows: 503
    with deliver(max_bytes=600) as delivery:
        for window in range(10):
            delivery.submit(str(window), CAPTURE)
        kept = len(delivery.spool)
    server.whole = lambda windows: 200
    with deliver() as later:
        later.flush()
    assert 0 < kept == 10 - delivery.counts.dropped < 10
    assert server.losses["dropped"] == delivery.counts.dropped
    assert taken(server)[-kept:] == list(range(10 - kept, 10))


def test_waiting_for_room_loses_nothing(server, deliver):
    server.whole = lambda windows: 503 if len(server.requests) % 3 == 1 else 200
    with deliver(max_bytes=600) as delivery:
        for window in range(20):
            delivery.submit(str(window), CAPTURE, wait=True)
        delivery.flush()
    assert taken(server) == list(range(20))


@pytest.mark.parametrize(
    "wrong",
    [{"url": "ftp://127.0.0.1"}, {"url": "http://"}, {"url": "127.0.0.1:x"}, {"site": "a/b"}, {"token": "é"}],
)
def test_a_wrong_url_site_or_token_is_named(wrong):
    with pytest.raises(OptionError, match=f"(?i){next(iter(wrong))}"):
        Center(**wrong)
