"""The passage between ellipses and covariances."""

import math

from dlm.model.result import Ellipse

HEIGHT_REACH = 1.96  # half of a Gaussian's 95% interval, over its standard deviation
SMALLEST_M, LARGEST_M = 1e-3, 1e6
_MAX_ELONGATION = 1e3


def _scale(confidence: float) -> float:
    """The quantile of χ² with two degrees of freedom: a squared semi-axis over the variance along it."""
    return -2 * math.log1p(-confidence)


def ellipse_of(xx: float, xy: float, yy: float, confidence: float = 0.95) -> Ellipse:
    mean, spread, scale = (xx + yy) / 2, math.hypot((yy - xx) / 2, xy), _scale(confidence)
    return Ellipse(
        semi_major_m=round(math.sqrt(scale * (mean + spread)), 4),
        semi_minor_m=round(math.sqrt(scale * max(mean - spread, 0)), 4),
        orientation_deg=round(math.degrees(math.atan2(2 * xy, yy - xx)) / 2, 2) % 180,
        confidence=confidence,
    )


def covariance_of(ellipse: Ellipse, north_deg: float = 0.0) -> tuple[float, float, float]:
    """xx, xy and yy, never singular, in a frame whose y axis has the bearing `north_deg`."""
    major_m = min(max(ellipse.semi_major_m, SMALLEST_M), LARGEST_M)
    minor_m = min(max(ellipse.semi_minor_m, SMALLEST_M, major_m / _MAX_ELONGATION), major_m)
    scale, angle = _scale(ellipse.confidence), math.radians(ellipse.orientation_deg - north_deg)
    major, minor, east, north = major_m**2 / scale, minor_m**2 / scale, math.sin(angle), math.cos(angle)
    return (
        major * east**2 + minor * north**2,
        (major - minor) * east * north,
        major * north**2 + minor * east**2,
    )
