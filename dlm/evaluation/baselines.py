"""The usual estimators for reports. They are written as a researcher's own would be."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from dlm.base.arrays import Floats
from dlm.errors import OptionError
from dlm.model.report import Report
from dlm.model.site import Site

_POINTS_A_SIDE = 100
_SCALE = 0.02  # of the area's longer side, unless the site gives range_error_m


def _grid(site: Site, points_a_side: int) -> Floats:
    area = site.area
    xs, ys = (
        np.linspace(*ends, points_a_side) for ends in ((area.x_min, area.x_max), (area.y_min, area.y_max))
    )
    return np.stack(np.meshgrid(xs, ys), -1).reshape(-1, 2)


def _offsets_m(site: Site, reports: Sequence[Report], points: Floats) -> Floats:
    """From each report's sensor to each point, with shape (..., reports, 3)."""
    places = np.array([each.place_of(site.sensors[site.index_of(each.sensor)], None) for each in reports])
    lifted = np.concatenate([points, np.full((*points.shape[:-1], 1), site.source_height_m)], axis=-1)
    return np.asarray(lifted[..., None, :] - places)


def cauchy_least_squares(site: Site, reports: Sequence[Report]) -> Floats | None:
    """The position p that minimizes Σ ln(1 + e²/s²) over the range residuals e, from the best point of a grid."""
    if not all(isinstance(each, Report) for each in reports):
        raise OptionError("cauchy-ls is for reports; toa-ls does the same with samples")
    ranged, area = [each for each in reports if each.range_m is not None], site.area
    if len(ranged) < 3:
        return None
    ranges_m = np.array([each.range_m for each in ranged])
    scale_m = site.parameters.range_error_m or _SCALE * max(area.x_max - area.x_min, area.y_max - area.y_min)

    def residuals_m(points: Floats) -> Floats:
        return np.asarray(np.linalg.norm(_offsets_m(site, ranged, points), axis=-1) - ranges_m)

    points = _grid(site, _POINTS_A_SIDE)
    start = points[np.log1p((residuals_m(points) / scale_m) ** 2).sum(axis=-1).argmin()]
    bounds = ((area.x_min, area.y_min), (area.x_max, area.y_max))
    return np.asarray(least_squares(residuals_m, start, bounds=bounds, loss="cauchy", f_scale=scale_m).x)


def summed_beams(site: Site, reports: Sequence[Report]) -> Floats | None:
    """The point of a grid that maximizes Σ |aᴴg|² / ‖g‖² over the arrays' gains g and steering vectors a."""
    heard = [each for each in reports if isinstance(each, Report) and each.frequency_response is not None]
    if len(heard) < 2 or not site.carrier_hz:
        return None
    points, powers = _grid(site, _POINTS_A_SIDE), np.zeros(_POINTS_A_SIDE**2)
    for report, towards in zip(heard, _offsets_m(site, heard, points).swapaxes(0, 1), strict=True):
        antennas_m, gains = (
            np.array(site.sensors[site.index_of(report.sensor)].antennas),
            report.response.ravel(),
        )
        ahead_m = towards @ antennas_m.T / (np.linalg.norm(towards, axis=1, keepdims=True) + 1e-12)
        steering = np.exp(2j * np.pi * ahead_m * site.carrier_hz / site.propagation_speed_m_s)
        powers += np.abs(steering.conj() @ gains) ** 2 / np.vdot(gains, gains).real
    return np.asarray(points[powers.argmax()])
