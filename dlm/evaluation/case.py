"""One window with its truth."""

from dataclasses import dataclass

from dlm.base.arrays import Bools, Floats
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
