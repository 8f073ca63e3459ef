"""The size of a site's tables. The service asks for it, so this loads no kernel."""

import math
from dataclasses import dataclass

from dlm.model.site import Site

KNOTS_PER_SAMPLE = 2
EDGE_KNOTS = 4  # the spline reaches three knots either way
_DENSE_BYTES = 128 << 20  # for one dense Gram matrix a sensor, beyond which bursts get a padded one


@dataclass(frozen=True)
class KnotGrid:
    """The knots of a site's tables. A table serves starts within `slack_samples` of its own."""

    guard_s: float  # how far outside 0 to max_delay_s a path is still fitted
    slack_samples: int
    knots: int
    cyclic: bool  # every waveform repeats a whole number of times in the window
    padded: bool  # the span is long, and a capture counts as zero outside its window

    @property
    def toeplitz(self) -> bool:
        """Whether the product of two atoms depends on the difference of their delays alone."""
        return self.cyclic or self.padded

    @classmethod
    def of(cls, site: Site) -> "KnotGrid":
        guard_s = 1 / site.sample_rate_hz
        if any(source.position for source in site.sources):
            guard_s += site.parameters.max_clock_error_s or site.max_delay_s / 4
        span = math.ceil((site.max_delay_s + 2 * guard_s) * site.sample_rate_hz)
        slack = max(2, span // 16)
        waves, count = list(site.sent.values()), site.window_samples
        sizes = [(wave.periodic, wave.size(site.sample_rate_hz, count)) for wave in waves]
        knots = KNOTS_PER_SAMPLE * (span + 2 * slack) + 2 * EDGE_KNOTS
        cyclic = all(periodic and count % size == 0 for periodic, size in sizes)
        bursts = all(not periodic and size <= count for periodic, size in sizes)
        large = 16 * len(site.sensors) * (len(waves) * knots) ** 2 > _DENSE_BYTES
        return cls(guard_s, slack, knots, cyclic, bursts and large)


def table_bytes(site: Site) -> int:
    """The memory that the tables of `site` take for one range of start times, without building them."""
    knot_grid, sources = KnotGrid.of(site), len(site.sources)
    gram = sources**2 * knot_grid.knots * (2 if knot_grid.toeplitz else knot_grid.knots)
    tables = 1 + sum(sensor.response is not None for sensor in site.sensors)
    return 16 * tables * (gram + 2 * sources * KNOTS_PER_SAMPLE * (site.window_samples + knot_grid.knots))
