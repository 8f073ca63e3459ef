"""Read the DIFI streams in a pcap or pcapng capture. Only the UDP payloads are used; nothing is sent."""

import struct
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

from dlm.formats import difi
from dlm.formats.recording import Recording, Run

_MOST_STREAMS = 64
_IP_AT = {0: 4, 12: 0, 101: 0, 113: 16, 228: 0, 229: 0, 276: 20}  # by link type: loopback, raw, Linux's "any"
_ETHERNET = 1


class _Stream:
    """The storage of one stream's samples. It keeps where each packet lies, and unpacks them as they are read."""

    def __init__(self, file: IO[bytes], context: difi.Context) -> None:
        self._file, self._offsets, self._starts = file, array("q"), array("q", [0])
        self.context, self.runs, self.timeline = context, list[Run](), difi.Timeline()
        self._first = context

    @property
    def size(self) -> int:
        return self._starts[-1] * difi.ENCODING.size

    def add(self, data: difi.Data, offset: int) -> None:
        context, count = self.context, data.count(self.context)
        if (context.sample_rate_hz, context.bits) != (self._first.sample_rate_hz, self._first.bits):
            raise ValueError("its sample rate or depth changes; cut the capture there, as with editcap")
        if data.time is None:
            raise ValueError("its data packets have no timestamps in seconds and picoseconds")
        if not self.timeline.follows(data.time, count, context):
            time = data.time + context.adjustment_s
            self.runs.append(Run(self._starts[-1], time, frequency_hz=context.frequency_hz))
        self._offsets.append(offset + data.first)
        self._starts.append(self._starts[-1] + count)

    def head(self, most: int) -> bytes:
        return self.read(0, most)

    def read(self, first: int, count: int) -> bytes:
        size, bits, parts = difi.ENCODING.size, self._first.bits, []
        begin = bisect_right(self._starts, first // size) - 1
        for packet in range(begin, len(self._offsets)):
            if self._starts[packet] * size >= first + count:
                break
            samples = self._starts[packet + 1] - self._starts[packet]
            self._file.seek(self._offsets[packet])
            parts.append(difi.unpacked(self._file.read(-(-samples * bits // 4)), samples, bits))
        return b"".join(parts)[first - self._starts[begin] * size :][:count]


def _payloads(file: IO[bytes]) -> Iterator[tuple[bytes, bytes, int]]:
    """Each UDP packet's sender and payload, and where in the file that lies."""
    import dpkt  # it is slow to import

    try:
        file.seek(0)
        reader = dpkt.pcap.UniversalReader(file)
        link, at = reader.datalink(), file.tell()
        if link != _ETHERNET and link not in _IP_AT:
            raise ValueError(f"its link type is {link}; capture on Ethernet, loopback or any")
        for _, frame in reader:
            begin, at = at, file.tell()
            try:
                raw = frame[_IP_AT.get(link, 0) :]
                ip = (
                    dpkt.ethernet.Ethernet(raw).data
                    if link == _ETHERNET
                    else (dpkt.ip6.IP6 if raw[:1] >= b"\x60" else dpkt.ip.IP)(raw)
                )
            except dpkt.Error:
                continue
            if isinstance(udp := getattr(ip, "data", None), dpkt.udp.UDP):
                file.seek(begin)
                yield ip.src + udp.dport.to_bytes(2), udp.data, begin + file.read(at - begin).rfind(udp.data)
    except (dpkt.Error, struct.error):
        raise ValueError(
            "this pcap capture is truncated or damaged; pcapfix or editcap can mend it"
        ) from None


def read_capture(name: str, file: IO[bytes], size: int) -> list[Recording]:
    """A recording for each stream. Its first context packet also describes the data that came before."""
    streams, unexplained = dict[tuple[bytes, int], _Stream](), False
    for sender, payload, _ in _payloads(file):
        if isinstance(packet := difi.parse(payload), difi.Context) and (sender, packet.stream) not in streams:
            streams[sender, packet.stream] = _Stream(file, packet)
            if len(streams) > _MOST_STREAMS:
                raise ValueError(f"it holds more than {_MOST_STREAMS} streams; keep those that you need")
    for sender, payload, offset in _payloads(file):
        if packet := difi.parse(payload):
            if (stream := streams.get((sender, packet.stream))) is None:
                unexplained = True
            elif isinstance(packet, difi.Context):
                stream.context = packet
            else:
                stream.add(packet, offset)
    found = [
        Recording(
            f"{name} stream {key[1]}",
            each,
            difi.ENCODING,
            float(each.context.sample_rate_hz),
            each.runs,
            label=str(key[1]),
            frequency_hz=each.runs[0].frequency_hz,
            time_doubt=each.timeline.doubt,
        )
        for key, each in streams.items()
        if each.runs
    ]
    if not found:
        cause = (
            "no context packet gives their rate and depth"
            if unexplained
            else "none is whole, in one UDP datagram"
        )
        raise ValueError(f"this is a pcap capture of packets, which are read only if they are DIFI; {cause}")
    return [replace(found[0], name=name)] if len(found) == 1 else found
