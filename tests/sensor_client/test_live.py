"""Live radios on loopback. Each sample's value is the microsecond at which it was taken."""

import socket
import struct
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

import dlm
from sensor_client.known_site import Known
from sensor_client.live.address import open_radio
from sensor_client.live.cutting import LiveCuts
from sensor_client.live.gnuradio import _Lag
from tests.support.center import eventually, free_port
from tests.support.radios import difi_context, difi_data, zmq_message
from tests.support.town import town

SECONDS, CARRIER_HZ = 1_767_268_800, 433.9e6
BAND = {"kind": "unknown", "bandwidth_hz": 2e5}


def known(carrier_hz=CARRIER_HZ):
    site = town(BAND, sample_rate_hz=1e6, window_samples=256, window_period_s=1e-3, carrier_hz=carrier_hz)
    return Known(SimpleNamespace(site=site), None)


def cuts_of(radio, current):
    return LiveCuts(radio, "s0", 1, lambda _, whole: whole).cuts(current, None)


def windows(cuts, count):
    """Their numbers within the second. Each must hold the samples of its own time."""
    found = [next(cuts)[0] for _ in range(count)]
    numbers = [each.window - 1000 * SECONDS for each in found]
    assert [each.samples[0].real for each in found] == [1000 * each for each in numbers]
    return numbers


class Flowgraph:
    def __init__(self, context):
        self.samples, self.commands = context.socket(zmq.XPUB), context.socket(zmq.PULL)
        self.samples.rcvtimeo = self.commands.rcvtimeo = 10_000
        self.port, self.control = (
            each.bind_to_random_port("tcp://127.0.0.1") for each in (self.samples, self.commands)
        )

    def send(self, index, micro, count, *, tagged=False, frequency_hz=CARRIER_HZ, **more):
        tags = {"rx_time": (SECONDS, micro / 1e6), "rx_rate": 1e6, "rx_freq": frequency_hz} if tagged else {}
        self.samples.send(zmq_message(index, micro + np.arange(count) + 0.5j, **tags, **more))


@contextmanager
def connected(*, control=False):
    context = zmq.Context()
    try:
        graph = Flowgraph(context)
        with open_radio(
            f"gnuradio://127.0.0.1:{graph.port}" + f"?control={graph.control}" * control, None, 1, 1e6
        ) as radio:
            graph.samples.recv()  # the subscription
            yield graph, radio
    finally:
        context.destroy(0)


def test_overflows_drops_and_a_restart_misdate_no_window(caplog):
    site, vector = known(), struct.pack(">BBIBBff", 0x0A, 8, 2, 1, 0, 1, 2)
    with connected() as (graph, radio):
        graph.send(5000, 100, 1500, tagged=True, other=vector)
        graph.send(6500, 1600, 500)  # window 2 is cut short by an overflow
        graph.send(7000, 2875, 1500, tagged=True)
        graph.send(10_500, 6375, 1000)  # the sink dropped 2,000
        graph.send(0, 8900, 1000)  # a restart whose first tag was missed
        graph.send(1000, 9900, 1500, tagged=True)
        assert windows(cuts_of(radio, lambda: site), 6) == [1, 3, 4, 7, 10, 11]
    for news in ("radio dropped", "sink dropped", "started again", "?control=PORT"):
        assert news in caplog.text


def test_a_late_sensor_asks_for_its_time_and_asks_again_after_a_drop(monkeypatch):
    monkeypatch.setattr("sensor_client.live.gnuradio._ASK_S", 0.0)
    site, indices = known(), iter(range(10**6, 10**7, 10))
    with connected(control=True) as (graph, radio):
        eventually(lambda: graph.send(next(indices), 0, 10) or graph.commands.poll(5))
        assert b"tag" in graph.commands.recv()
        graph.send(index := next(indices), 900, 1000, tagged=True)
        graph.send(index + 2000, 2950, 1000)  # what was dropped held the tag of an overflow
        graph.send(index + 3000, 3950, 1000, tagged=True)
        assert windows(cuts_of(radio, lambda: site), 2) == [1, 4]


def test_samples_that_come_later_than_their_count_says_are_not_usual(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr("sensor_client.live.gnuradio.time", clock)
    now, usual = 0, []
    lag = _Lag()
    for now, seconds in ((0, 0), (2, 2), (3, 2.9), (4, 4)):  # noqa: B007
        usual.append(lag.is_usual(seconds))
    assert usual == [True, True, False, True]


def test_a_new_band_is_tuned_in_software_or_by_the_flowgraph_and_never_mixed():
    sites = [known()]
    with connected(control=True) as (graph, radio):
        cuts = cuts_of(radio, lambda: sites[-1])
        graph.send(0, 900, 600, tagged=True)
        assert windows(cuts, 1) == [1]
        sites.append(known(CARRIER_HZ + 2e5))
        graph.samples.send(zmq_message(600, np.exp(2j * np.pi * 0.2 * np.arange(1200))))
        cut, made_for = next(cuts)
        assert (made_for, graph.commands.poll(0)) == (sites[-1], 0)
        assert np.ptp(np.angle(cut.samples / cut.samples[0])) < 0.01
        sites.append(known(868e6))
        radio.wanted_hz, indices = 868e6, iter(range(1800, 10**6, 100))
        eventually(lambda: graph.send(index := next(indices), index + 900, 100) or graph.commands.poll(5))
        assert graph.commands.recv().endswith(b"freq" + struct.pack(">Bd", 4, 868e6) + b"\x06")
        graph.send(
            index := next(indices), 500_000, 100_000, tagged=True, frequency_hz=868e6
        )  # it is settling
        graph.send(index + 100_000, 600_000, 1000)
        assert windows(cuts, 1) == [600]


def test_a_difi_stream_is_cut_around_a_lost_packet():
    site, port = known(), free_port()
    with (
        open_radio(f"difi://127.0.0.1:{port}", None, 1, 1e6) as radio,
        socket.socket(type=socket.SOCK_DGRAM) as out,
    ):
        packets = [difi_data(SECONDS, 0, range(8), 16), difi_context(1e6, CARRIER_HZ, 16)]
        for micro in (800, 1100, 1400, 1700, 2300, 2600, 2900, 3200):
            packets.append(
                difi_data(SECONDS, micro * 10**6, np.c_[micro + np.arange(300), [1] * 300].ravel(), 16)
            )
        for packet in packets:
            out.sendto(packet, ("127.0.0.1", port))
        cuts = cuts_of(radio, lambda: site)
        found = [next(cuts)[0] for _ in range(2)]
    assert [(each.window % 1000, each.samples[0].real * 2**15) for each in found] == [(1, 1000), (3, 3000)]


@pytest.mark.parametrize(
    "address",
    ["gnuradio://127.0.0.1", "difi://:4991", "gnuradio://127.0.0.1:1?contol=2", "difi://127.0.0.1:99999"],
)
def test_a_wrong_address_is_refused(address):
    with pytest.raises(dlm.OptionError, match="://HOST:PORT"):
        open_radio(address, None, 1, 1e6)
