"""Locations as a filter takes them, and the passage between ellipses and covariances."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from dlm.model.result import Ellipse, Location, TrackState

if TYPE_CHECKING:
    from dlm.model.geography.origin import Origin
    from dlm.model.site import Site

AMBIGUOUS_VARIANCE_FACTOR = 4.0
ERROR_IN_SAMPLES = 0.2
_SMALLEST_M, _LARGEST_M = 1e-3, 1e6
_MAX_ELONGATION = 1e3


class Measurement(NamedTuple):
    """A position, and its covariance in m²."""

    x: float
    y: float
    xx: float
    xy: float
    yy: float


def _scale(confidence: float) -> float:
    """The quantile of χ² with two degrees of freedom: a squared semi-axis over the variance along it."""
    return -2 * math.log1p(-confidence)


def measure(site: Site, location: Location) -> Measurement | None:
    """Weigh a location by its ellipse, and an ambiguous one by less. None if it has no position."""
    if location.x is None or location.y is None or not math.isfinite(location.x + location.y):
        return None
    ellipse = location.ellipse
    if ellipse is not None and math.isfinite(
        ellipse.semi_major_m + ellipse.semi_minor_m + ellipse.orientation_deg
    ):
        major_m = min(max(ellipse.semi_major_m, _SMALLEST_M), _LARGEST_M)
        minor_m = min(max(ellipse.semi_minor_m, _SMALLEST_M, major_m / _MAX_ELONGATION), major_m)
        scale, angle = _scale(ellipse.confidence), math.radians(ellipse.orientation_deg)
        major, minor = major_m**2 / scale, minor_m**2 / scale
    else:
        sample_m = site.propagation_speed_m_s / site.sample_rate_hz
        error_m = site.tracking.error_m or ERROR_IN_SAMPLES * sample_m
        major = minor = error_m**2 + site.area.resolution_m**2 / 12
        angle = 0.0
    if location.quality != "fix":
        major, minor = major * AMBIGUOUS_VARIANCE_FACTOR, minor * AMBIGUOUS_VARIANCE_FACTOR
    east, north = math.sin(angle), math.cos(angle)
    return Measurement(
        location.x,
        location.y,
        major * east**2 + minor * north**2,
        (major - minor) * east * north,
        major * north**2 + minor * east**2,
    )


def ellipse_of(xx: float, xy: float, yy: float, confidence: float = 0.95) -> Ellipse:
    mean, spread, scale = (xx + yy) / 2, math.hypot((yy - xx) / 2, xy), _scale(confidence)
    return Ellipse(
        semi_major_m=round(math.sqrt(scale * (mean + spread)), 4),
        semi_minor_m=round(math.sqrt(scale * max(mean - spread, 0)), 4),
        orientation_deg=round(math.degrees(math.atan2(2 * xy, yy - xx)) / 2, 2) % 180,
        confidence=confidence,
    )


def placed(state: TrackState, origin: Origin | None) -> TrackState:
    """`state`, with its `lat` and `lon` if there is an origin."""
    if origin is None:
        return state
    lat, lon = origin.to_geographic(state.x, state.y)
    return state.model_copy(update={"lat": lat, "lon": lon})
