"""One window with its truth."""

from dataclasses import dataclass

from dlm.base.arrays import Bools, Floats
from dlm.model.capture import Capture
from dlm.model.intake import raw_capture
from dlm.model.report import Report
from dlm.model.site import Site
from dlm.simulation import Observation
from dlm.simulation.antennas import BySensor


@dataclass(frozen=True, eq=False)
class Case:
    """An estimator may see the first four fields; the rest is the truth."""

    site: Site
    samples: BySensor  # (sensors, window_samples); a sensor with antennas has a row for each
    noise_variance: Floats | None  # (sensors,); None leaves it to the library's estimate
    start_s: Floats  # (sensors,)
    positions: Floats  # (sources, 2)
    los: Bools | None = None  # (sources, sensors), where it is known
    cluster: int | None = None  # cases with the same number share a channel, and are not independent

    @classmethod
    def simulated(cls, site: Site, seen: Observation) -> "Case":
        return cls(site, seen.samples, seen.noise_variance, seen.start_s, seen.positions, seen.los)

    def raw_captures(self) -> list[Capture]:
        sensors = self.site.sensor_ids
        variances = [None] * len(sensors) if self.noise_variance is None else self.noise_variance.tolist()
        rows = zip(sensors, self.samples, variances, self.start_s.tolist(), strict=True)
        return [raw_capture(self.site, *row) for row in rows]


@dataclass(frozen=True, eq=False)
class ReportCase:
    """An estimator may see `site` and `reports`."""

    site: Site
    reports: list[Report]
    positions: Floats  # (sources, 2)
    cluster: int | None = None
    los: Bools | None = None
