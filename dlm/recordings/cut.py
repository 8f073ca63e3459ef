"""One sensor's samples of one window, and the windows that several sensors' cuts make."""

import heapq
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from dlm.base.arrays import Complexes
from dlm.model.capture import Capture
from dlm.model.schedule import NANOSECONDS, burst_tolerance_s
from dlm.model.site import Site


@dataclass(frozen=True, eq=False)
class Cut:
    window: int
    start_s: float  # of the first sample after the window's epoch, by the sensor's clock
    samples: Complexes
    place: Mapping[str, Any] = field(default_factory=dict)  # a capture's lat, lon and z, if the sensor moved


def gathered(site: Site, cuts: Mapping[str, Iterator[Cut]]) -> Iterator[tuple[int, list[Capture]]]:
    """Each window that any of these sensors has cut, in order, with its raw captures."""
    for window, group in itertools.groupby(_merged(site, cuts), key=lambda pair: pair[0].window):
        captures = [
            Capture(sensor=sensor, samples=cut.samples, start_s=cut.start_s, cleaned=False, **cut.place)
            for cut, sensor in group
        ]
        yield window, captures


def _merged(site: Site, cuts: Mapping[str, Iterator[Cut]]) -> Iterator[tuple[Cut, str]]:
    """All sensors' cuts in order, each with its sensor. Those of one burst are numbered as the earliest of them."""
    tolerance = burst_tolerance_s(site) * NANOSECONDS if site.trigger == "burst" else 0
    labelled = [zip(each, itertools.repeat(sensor)) for sensor, each in cuts.items()]
    window, present = None, set[str]()
    for cut, sensor in heapq.merge(*labelled, key=lambda pair: pair[0].window):
        if window is None or cut.window - window > tolerance or sensor in present:
            window, present = cut.window, set()
        present.add(sensor)
        yield replace(cut, window=window, start_s=cut.start_s + (cut.window - window) / NANOSECONDS), sensor
