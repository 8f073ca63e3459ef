"""Timestamps from sensors whose clocks run free, as UWB anchors' do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dlm.base.arrays import Floats
from dlm.model.report import Report
from dlm.model.site import Site

Path = Callable[[float], ArrayLike]  # from seconds since the start to x and y


@dataclass(frozen=True)
class Anchors:
    """The defaults are those of DW1000 boards with plain crystals."""

    tick_s: float = 1 / (128 * 499.2e6)
    bits: int | None = 40  # of the counter; None if it never wraps
    offset_s: float = 17.0  # the clocks start anywhere within this
    drift: float = 20e-6  # at most, of sensors and sources alike
    wander: float = 1e-9  # of the drift, in a second
    error_m: float = 0.05
    blocked: float = 0.03  # the share of arrivals that are late...
    excess_m: float = 2.0  # ...by this on average
    lost: float = 0.05
    reach_m: float = np.inf
    reference_period_s: float = 0.2
    period_s: float = 0.25  # of the other sources
    jitter: float = 0.0  # each gap between emissions is longer by up to this share
    numbers: int | None = 256  # after which `emission` starts again; None for no numbers
    restarts: Sequence[tuple[str, float, float]] = field(
        default=()
    )  # a sensor, when, and for how long it is off

    def log(
        self, site: Site, paths: Mapping[str, Path], duration_s: float, rng: np.random.Generator
    ) -> tuple[list[Report], Floats]:
        """Reports of the references and of sources on `paths`, as they arrive, and when each was emitted."""
        model, speed = site.measurement_model(), site.propagation_speed_m_s
        sources, numbers, emitted_s, ranges_m = list[str](), list[int](), list[float](), []
        places = {each.id: each.position for each in site.sources if each.position}
        for source in (*places, *paths):
            period_s = self.reference_period_s if source in places else self.period_s
            gaps_s = period_s * (1 + self.jitter * rng.random(int(duration_s / period_s)))
            times_s = np.cumsum(gaps_s * (1 + self.drift * rng.uniform(-1, 1))) - period_s * rng.random()
            for number, time_s in enumerate(times_s[times_s < duration_s].tolist()):
                if place := places.get(source):
                    point: ArrayLike = place.x, place.y, site.source_height_m if place.z is None else place.z
                else:
                    point = paths[source](time_s)
                sources.append(source)
                numbers.append(number)
                emitted_s.append(time_s)
                ranges_m.append(model.ranges_m(point))
        paths_m, shape = np.array(ranges_m), (len(sources), len(site.sensors))
        heard = (paths_m < self.reach_m) & (rng.random(shape) >= self.lost)
        paths_m += self.error_m * rng.normal(size=shape)
        paths_m += (rng.random(shape) < self.blocked) * rng.exponential(self.excess_m, shape)
        arrivals_s = np.array(emitted_s)[:, None] + paths_m / speed
        ticks = np.column_stack(
            [self._ticks(sensor, arrivals_s[:, k], rng) for k, sensor in enumerate(site.sensor_ids)]
        )
        rows, columns = np.nonzero(heard & (ticks >= 0))
        order, reports = np.argsort(arrivals_s[rows, columns]), []
        for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
            time_ns, rest_ns = divmod(ticks[row, column] * self.tick_s * 1e9, 1)
            reports.append(
                Report(
                    sensor=site.sensor_ids[column],
                    source=sources[row],
                    time_ns=int(time_ns),
                    arrival_s=rest_ns / 1e9,
                    emission=str(numbers[row] % self.numbers) if self.numbers else None,
                )
            )
        return reports, np.array(emitted_s)[rows[order]]

    def _ticks(self, sensor: str, times_s: Floats, rng: np.random.Generator) -> Floats:
        """-1 while it is off."""
        grid_s, step_s = np.linspace(0, times_s.max(), 20_000, retstep=True)
        rates = (
            self.drift * rng.uniform(-1, 1)
            + self.wander * np.sqrt(step_s) * rng.normal(size=len(grid_s)).cumsum()
        )
        ahead_s = self.offset_s * rng.random() + step_s * rates.cumsum()
        readings_s = times_s + np.interp(times_s, grid_s, ahead_s)
        for _, stop_s, off_s in sorted(each for each in self.restarts if each[0] == sensor):
            again_s = times_s - stop_s - off_s
            again_s += np.interp(times_s, grid_s, ahead_s) - np.interp(stop_s + off_s, grid_s, ahead_s)
            readings_s = np.where(times_s < stop_s, readings_s, again_s)
        ticks = np.round(readings_s / self.tick_s)
        return np.where(ticks < 0, -1, ticks % 2**self.bits if self.bits else ticks)
