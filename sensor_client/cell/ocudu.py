"""OCUDU's (srsRAN's) dump of the uplink grid, with the log that tells whose SRS is where.

The dump holds complex float32: for each slot, port by port, 14 symbols of 12 subcarriers a block. An `RX_SYMBOL`
line gives a slot's offset and size, and at the debug level an `SRS` entry gives a handset's whole resource.
"""

import logging
import re
import time
from collections.abc import Collection, Iterable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
from pydantic import ValidationError

from dlm import ChannelEstimates, RecordingError, Report, Source
from dlm.base.arrays import Complexes
from dlm.errors import describe
from dlm.formats.clock import parse_time
from dlm.frontend.responses.front_end import Fitted, shortened
from dlm.methods.sounded import Sounder
from dlm.waveforms.srs import SLOT_SYMBOLS, SrsWaveform, Symbol
from sensor_client.cell.units import Sounding, Units

log = logging.getLogger(__name__)

_ENTRY = re.compile(r"(\S+) \[[^\]]*\] \[[DI]\] \[\s*(\d{1,4})\.(\d{1,3})\s*\] (SRS|RX_SYMBOL): ")
_FIELD = re.compile(r"(\w+)=\[?([\w/]{1,20})(?:, (\d{1,2})\))?")
_KEYS = {
    "nof_antenna_ports": "ports",
    "configuration_index": "c_srs",
    "bandwidth_index": "b_srs",
    "freq_hopping": "b_hop",
    "freq_position": "freq_domain_position",
    "freq_shift": "freq_domain_shift",
    "comb_size": "comb",
    "comb_offset": "comb_offset",
    "cyclic_shift": "cyclic_shift",
    "sequence_id": "sequence_id",
}
_HOPPING = ("neither", "group", "sequence")
_LINGER_NS = 20 * 10**6  # by the log's clock, within which all entries of a slot are written
_MOST_ENTRY = 1 << 16
_WRITE_S = 2.0  # for which the dump may lag behind the log
_PREFIX = 144 / 2048


class Cell(NamedTuple):
    blocks: int
    spacing_hz: float
    sector: int = 0


class Slot(NamedTuple):
    frame: int
    slot: int
    time_ns: int
    handsets: dict[str, SrsWaveform]
    place: list[int]  # its offset and size in the dump, in complex numbers; empty if it was not written


def _entries(lines: Iterable[str]) -> Iterator[str]:
    """An entry goes on in indented lines. An empty line says that the log has paused, and is passed on."""
    entry = ""
    for line in lines:
        if line.startswith(" "):
            entry += line * (len(entry) < _MOST_ENTRY)
            continue
        yield from (entry,) * bool(entry) + ("",) * (not line)
        entry = line
    yield entry


def _resource(fields: dict[str, tuple[str, str]], cell: Cell, slot: int) -> SrsWaveform:
    if "configuration_index" not in fields:
        raise RecordingError(
            "the log's SRS entries do not give the resource; set the log's phy_level to debug"
        )
    first, end = map(int, fields["symb"])
    period, _, offset = fields.get("periodicity", ("na",))[0].partition("/")
    keys: dict[str, object] = {ours: int(fields[theirs][0]) for theirs, ours in _KEYS.items()}
    keys |= {"period_slots": int(period), "offset_slots": int(offset)} if offset else {"offset_slots": slot}
    keys |= {"start_symbol": first, "symbols": end - first, "hopping": _HOPPING[int(fields["hopping"][0])]}
    return SrsWaveform.model_validate(
        keys | {"carrier_blocks": cell.blocks, "subcarrier_spacing_hz": cell.spacing_hz}
    )


def slots(lines: Iterable[str], cell: Cell) -> Iterator[Slot]:
    """Those in which some handset sounded."""
    open_: dict[tuple[int, int], Slot] = {}
    told = set[str]()

    def closed(before_ns: float) -> Iterator[Slot]:
        for key in [key for key, slot in open_.items() if slot.time_ns < before_ns]:
            if (slot := open_.pop(key)).handsets and slot.place:
                yield slot

    for entry in _entries(lines):
        if not entry:
            yield from closed(np.inf)
        if not (head := _ENTRY.match(entry)):
            continue
        fields = {key: (one, two) for key, one, two in reversed(_FIELD.findall(entry, head.end()))}
        try:
            time_ns, key = int(parse_time(head[1]) * 10**9), (int(head[2]), int(head[3]))
            yield from closed(time_ns - _LINGER_NS)
            if int((fields.get("sector") or fields.get("sector_id") or "0")[0]) != cell.sector:
                continue
            slot = open_.setdefault(key, Slot(*key, time_ns, {}, []))
            if head[4] == "RX_SYMBOL":
                slot.place[:] = int(fields["offset"][0]), int(fields["size"][0])
            else:
                slot.handsets[f"rnti-{int(fields['rnti'][0], 16):04x}"] = _resource(fields, cell, key[1])
        except RecordingError:
            raise
        except (LookupError, ValueError) as error:
            cause = (
                describe(error) if isinstance(error, ValidationError) else "it is not in the expected form"
            )
            if cause not in told:
                log.warning("warning: an %s entry of the log is left out: %s", head[4], cause)
            told.add(cause)
    yield from closed(np.inf)


def read_grid(dump: BinaryIO, slot: Slot, cell: Cell, units: Units, *, live: bool) -> Complexes | None:
    """Shape (symbols, antennas, subcarriers). None if the dump ends before the slot does."""
    (offset, size), width = slot.place, 12 * cell.blocks
    if size % (SLOT_SYMBOLS * width):
        raise RecordingError(
            f"--blocks: a slot of {size} values is no whole number of ports of {cell.blocks} blocks"
        )
    units.check_count(size // (SLOT_SYMBOLS * width))
    deadline = time.monotonic() + _WRITE_S * live
    while dump.seek(0, 2) < 8 * (offset + size):
        if time.monotonic() >= deadline:
            return None
        time.sleep(0.01)
    dump.seek(8 * offset)
    return (
        np.frombuffer(dump.read(8 * size), "<c8")
        .reshape(-1, SLOT_SYMBOLS, width)
        .swapaxes(0, 1)
        .astype(complex)
    )


def _gains(grid: Complexes, wave: SrsWaveform, slot: Slot) -> Complexes:
    """Received over sent, for each symbol and each comb that the handset's ports use."""
    ports = {int(wave.subcarriers(port)[0]): port for port in reversed(range(wave.ports))}
    looks = [
        (port, Symbol(slot.frame, slot.slot, symbol))
        for symbol in wave.slot_symbols
        for port in sorted(ports.values())
    ]
    return np.array(
        [
            grid[at.symbol][:, wave.subcarriers(port, at) + grid.shape[2] // 2] / wave.sequence(port, at)
            for port, at in looks
        ]
    )


def cleaned(
    grid: Complexes, slot: Slot, cell: Cell, units: Units, wanted: Collection[str]
) -> dict[str, list[Report] | str]:
    """By handset, its reports after Stage 1, or why its arrivals cannot be told from another's."""
    if not np.isfinite(grid).all():
        return dict.fromkeys(wanted, "the grid holds values that are not finite")
    soundings = {
        name: Sounding(name, slot.time_ns, _gains(grid, wave, slot), wave.tone_spacing_hz)
        for name, wave in slot.handsets.items()
    }
    window = [
        ChannelEstimates(
            sensor=sensor,
            estimates={
                name: each.gains[:, rows].reshape(-1, each.gains.shape[2]) for name, each in soundings.items()
            },
        )
        for sensor, rows in units.antennas.items()
    ]
    sounded = {
        "sample_rate_hz": 4096 * cell.spacing_hz,
        "window_samples": 4096,
        "max_delay_s": _PREFIX / cell.spacing_hz,
        "sources": tuple(Source(id=name, waveform=wave) for name, wave in slot.handsets.items()),
    }
    parts, unsolved = Sounder(units.front_end.site.model_copy(update=sounded), units.front_end).apart(
        window, wanted
    )
    found: dict[str, list[Report] | str] = {name: cause.text for name, cause in unsolved.items()}
    for part in parts:
        (name,) = part.site.source_ids
        templates = [units.report(soundings[name], sensor) for sensor in part.sensor_ids]
        zeros_s = np.full(len(templates), part.later_s)
        found[name] = (
            part.doubts[name].text if part.doubts else shortened(Fitted(templates, part.fit, zeros_s, np.inf))
        )
    return found
