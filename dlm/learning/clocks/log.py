"""Timed reports as rows of an array, in the order in which they came."""

from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlm.base.arrays import Floats
from dlm.model.report import Report
from dlm.model.site import Site
from dlm.model.site_time import flight_s, reading_of, references

Log = NDArray[Any]
ROW = np.dtype(
    [
        ("sensor", "<i4"),
        ("reference", "<i4"),  # an index into the site's references, or -1 for any other source
        ("key", "<i8"),  # a digest of the source, then one of the emission; odd if the report names one
        ("whole_ns", "<i8"),  # the reading of the sensor's clock...
        ("rest_s", "<f8"),  # ...and what that leaves over
        ("flight_s", "<f8"),  # of a reference: from its emission to the reading, along the direct path
        ("emitted_s", "<f8"),  # of a reference: on the site's time, once that is known
    ]
)
KEYS_OF_A_SOURCE = 1 << 24  # so that a key fits a float
_OVERSAMPLING = 16


def log_of(site: Site, reports: Sequence[Report]) -> Log:
    indices = {source: index for index, source in enumerate(references(site))}
    sensors, flights_s = {name: site.index_of(name) for name in {each.sensor for each in reports}}, {}
    rows = []
    for report in reports:
        sensor, reference, late_s = sensors[report.sensor], indices.get(report.source, -1), 0.0
        if reference >= 0:
            if (link := (reference, report.place_of(site.sensors[sensor], site.origin))) not in flights_s:
                flights_s[link] = flight_s(site, report)
            late_s = flights_s[link] - _first_peak_s(report)
        whole_ns, rest_s = reading_of(report)
        key = _key(report.source, report.emission)
        rows.append((sensor, reference, key, min(whole_ns, (1 << 63) - 1), rest_s, late_s, np.nan))
    return np.array(rows, ROW)


def quantum_s(log: Log) -> float:
    """The step in which the readings are given, as far as that shows."""
    if log["rest_s"].any():
        return 0.0
    steps = np.diff(log["whole_ns"][np.argsort(log["sensor"], kind="stable")])
    return float(10 ** (len(text := str(np.gcd.reduce(steps) or 1)) - len(text.rstrip("0")))) / 1e9


def seconds_since(log: Log, start: int | NDArray[np.int64]) -> Floats:
    return np.asarray((log["whole_ns"] - start) / 1e9 + log["rest_s"])


@lru_cache(maxsize=1 << 12)
def _key(source: str, emission: str | None) -> int:
    one, other = (
        int.from_bytes(blake2b(each.encode(), digest_size=4).digest()) for each in (source, emission or "")
    )
    return (one >> 4) * KEYS_OF_A_SOURCE + ((other % KEYS_OF_A_SOURCE) | 1 if emission else 0)


def _first_peak_s(report: Report) -> float:
    """The delay of a response's first peak within 10 dB of its strongest; 0 for any other report."""
    if report.response is None:
        return 0.0
    values = np.atleast_2d(report.response)
    count, is_taps = values.shape[1], report.impulse_response is not None
    tones = np.fft.fftshift(np.fft.fft(values), axes=1) if is_taps else values
    power = (np.abs(np.fft.ifft(tones, _OVERSAMPLING * count)) ** 2).sum(axis=0)
    early = 0 if is_taps else len(power) // 2  # tones cannot tell a long delay from a negative one
    power = np.roll(power, early)
    before, after = np.roll(power, 1), np.roll(power, -1)
    peak = int(np.argmax((power >= before) & (power > after) & (power > power.max() / 10)))
    bend = before[peak] + after[peak] - 2 * power[peak]
    place = peak - early + ((before[peak] - after[peak]) / (2 * bend) if bend else 0.0)
    return float(
        place / _OVERSAMPLING * ((report.tap_s or 0) if is_taps else 1 / (count * (report.spacing_hz or 1)))
    )
