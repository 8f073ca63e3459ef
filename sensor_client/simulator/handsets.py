"""A simulated cell in the factory hall, whose handsets come and go."""

import csv
import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dlm import OptionError, Site
from dlm.base.arrays import Floats
from dlm.model.schedule import NANOSECONDS
from dlm.simulation.hall import SRS, Hall
from dlm.simulation.motion import draw_walk
from sensor_client.cell import tracer
from sensor_client.cell.units import Sounding, Units
from sensor_client.simulator.tags import Round, Tags

STAY_ROUNDS = (40, 120)  # after which a handset leaves, and another attaches
_FIRST_RNTI = 0x4601
_COUNTS = 40.0  # of the noise, in the tracer's 16 bits
_TEXT = f"ID = {tracer.RAW}\n FORMAT = int,rnti : int,frame : int,antenna : int,port : buffer,chest_ls\n"


@dataclass(frozen=True)
class Handsets(Tags):
    """`sources` of them are present at a time."""

    def site(self) -> Site:
        return Hall(self.sensors).site()

    def soundings(self, start_ns: int) -> Iterator[list[tuple[Sounding, Floats]]]:
        """Round by round, each with its handset's place."""
        rng, hall, numbers = (
            np.random.default_rng(self.seed),
            Hall(self.sensors),
            itertools.count(_FIRST_RNTI),
        )

        def handset() -> Iterator[tuple[str, Floats]]:
            while True:
                name, walk = f"rnti-{next(numbers) % 0xFFF0:04x}", draw_walk(rng, hall.box, self.speed_m_s)
                for place in walk.position(np.arange(rng.integers(*STAY_ROUNDS)) / self.rate_hz):
                    yield name, place

        present = [handset() for _ in range(self.sources)]
        for index in itertools.count():
            times_s = (index + np.arange(self.sources) / self.sources / 2) / self.rate_hz
            yield [
                (
                    Sounding(
                        name,
                        start_ns + round(at_s * NANOSECONDS),
                        hall.estimates(place, rng)[None],
                        SRS.tone_spacing_hz,
                    ),
                    place,
                )
                for at_s, (name, place) in zip(times_s.tolist(), map(next, present), strict=True)
            ]

    def rounds(self, start_ns: int) -> Iterator[Round]:
        units = Units(self.site())
        for each in self.soundings(start_ns):
            reports = [report for sounding, _ in each for report in units.cleaned(sounding)]
            names = [sounding.source for sounding, _ in each]
            yield Round(each[0][0].time_ns, np.array([place for _, place in each]), reports, names)


def _event(number: int, time_ns: int, body: bytes) -> bytes:
    return struct.pack("<iqqi", len(body) + 20, *divmod(time_ns, NANOSECONDS), number) + body


def _events(sounding: Sounding) -> Iterator[bytes]:
    """As a gNB has raw estimates: from the carrier's lower edge, each held up to the next."""
    pairs = np.zeros((sounding.gains.shape[1], 4096, 2), "<i2")
    held = np.repeat(_COUNTS * sounding.gains[0], SRS.comb, axis=1)
    pairs[:, : held.shape[1]] = np.rint(np.stack([held.real, held.imag], -1)).clip(-32768, 32767)
    for antenna, row in enumerate(pairs):
        frame = sounding.time_ns // 10**7 % 1024
        fields = struct.pack("<5i", int(sounding.source[-4:], 16), frame, antenna, 0, row.nbytes)
        yield _event(0, sounding.time_ns, fields + row.tobytes())


def record_handsets(handsets: Handsets, rounds: int, start_ns: int, folder: Path) -> None:
    """The site, the truth, and the estimates as OpenAirInterface's `record` would save them."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "site.toml").write_text(handsets.site().to_toml(), encoding="utf-8")
        with (folder / "gnb.raw").open("wb") as trace, (folder / "truth.csv").open("w", newline="") as truth:
            trace.write(_event(-1, 0, struct.pack("<i", len(_TEXT)) + _TEXT.encode()) + _event(-2, 0, b""))
            places = csv.writer(truth)
            places.writerow(["source", "time_ns", "x", "y"])
            for sounding, place in itertools.chain.from_iterable(
                itertools.islice(handsets.soundings(start_ns), rounds)
            ):
                trace.writelines(_events(sounding))
                places.writerow([sounding.source, sounding.time_ns, *place.round(3)])
    except OSError as error:
        raise OptionError(f"--record: cannot write to {folder}: {error.strerror}") from None
