"""The best accuracy that a site's geometry allows, over its area."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dlm.base.arrays import Floats
from dlm.bounds import rms_bound_m
from dlm.model.site import Site

_POINTS_A_SIDE = 120


@dataclass(frozen=True, eq=False)
class Coverage:
    """The Cramér–Rao bound for the narrowest source, with every direct path present and no reflection."""

    site: Site
    source: str
    snr_db: float
    x: Floats
    y: Floats
    errors_m: Floats  # (y, x), infinite where there is no fix

    @classmethod
    def of(cls, site: Site, snr_db: float) -> Self:
        area = site.area
        x, y = (
            np.linspace(*ends, _POINTS_A_SIDE)
            for ends in ((area.x_min, area.x_max), (area.y_min, area.y_max))
        )
        source = int(np.argmin([wave.rms_bandwidth_hz for wave in site.waveforms()]))
        errors_m = rms_bound_m(site, np.stack(np.meshgrid(x, y), -1), 10 ** (snr_db / 10), source=source)
        return cls(site, list(site.sent)[source], snr_db, x, y, errors_m)

    def error_m(self, share: float) -> float:
        """The bound on the RMS error is at most this in `share` of the area."""
        return float(np.quantile(self.errors_m, share, method="inverted_cdf"))
