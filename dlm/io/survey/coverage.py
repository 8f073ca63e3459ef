"""The best accuracy that a site's geometry allows, over its area."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dlm.base.arrays import Floats
from dlm.bounds import rms_bound_m
from dlm.model.site import Site

_POINTS_A_SIDE = 120
_VAGUE = 1e-10  # information that keeps a singular matrix invertible


@dataclass(frozen=True, eq=False)
class Coverage:
    """The Cramér–Rao bound for the narrowest source, with every direct path present and no reflection.

    At a site that takes only reports, it is for ranges, or with `tdoa` arrivals, that are each good to 1 m.
    """

    site: Site
    source: str
    condition: str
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
        if not site.takes_samples:
            kind = "arrivals" if site.timing == "tdoa" else "ranges"
            return cls(site, "any source", f"1 m of error in all {kind}", x, y, _dilution(site, x, y))
        source = int(np.argmin([wave.rms_bandwidth_hz for wave in site.waveforms()]))
        errors_m = rms_bound_m(site, np.stack(np.meshgrid(x, y), -1), 10 ** (snr_db / 10), source=source)
        return cls(site, list(site.sent)[source], f"{snr_db:g} dB a sensor", x, y, errors_m)

    def error_m(self, share: float) -> float:
        """The bound on the RMS error is at most this in `share` of the area."""
        return float(np.quantile(self.errors_m, share, method="inverted_cdf"))


def _dilution(site: Site, x: Floats, y: Floats) -> Floats:
    """The horizontal dilution of precision."""
    model = site.measurement_model()
    gradients = model.linearize(model.space.at(np.stack(np.meshgrid(x, y), -1)))[1]
    information = gradients.swapaxes(-1, -2) @ gradients + _VAGUE * np.eye(model.space.unknowns)
    variances = np.linalg.inv(information)[..., [0, 1], [0, 1]].sum(axis=-1)
    return np.where(variances < 0.01 / _VAGUE, np.sqrt(np.abs(variances)), np.inf)
