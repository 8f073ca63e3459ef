"""The passage between ellipses and covariances."""

import math

from dlm.model.result import Ellipse

CONFIDENCE = 0.95
HEIGHT_REACH = 1.96  # half of a Gaussian's 95% interval, over its standard deviation
SMALLEST_M, LARGEST_M = 1e-3, 1e6
_MAX_ELONGATION = 1e3


def _scale(confidence: float) -> float:
    """The quantile of χ² with two degrees of freedom: a squared semi-axis over the variance along it."""
    return -2 * math.log1p(-confidence)


GAUSSIAN_REACH = _scale(CONFIDENCE)


def _axes(xx: float, xy: float, yy: float, scale: float) -> tuple[float, float, float]:
    """The roots of a symmetric matrix's eigenvalues times `scale`, and the bearing of the larger in degrees."""
    mean, half_gap = (xx + yy) / 2, math.hypot((yy - xx) / 2, xy)
    major, minor = math.sqrt(scale * (mean + half_gap)), math.sqrt(scale * max(mean - half_gap, 0.0))
    return major, minor, math.degrees(math.atan2(2 * xy, yy - xx)) / 2


def ellipse_from_shape(shape: tuple[float, float, float]) -> Ellipse:
    """The ellipse eᵀ·E⁻¹·e ≤ 1, given xx, xy and yy of E."""
    major, minor, bearing = _axes(*shape, 1.0)
    return Ellipse(
        semi_major_m=major, semi_minor_m=minor, orientation_deg=bearing % 180, confidence=CONFIDENCE
    )


def ellipse_of(xx: float, xy: float, yy: float, confidence: float = CONFIDENCE) -> Ellipse:
    """That of a Gaussian with this covariance, rounded for storing."""
    major, minor, bearing = _axes(xx, xy, yy, _scale(confidence))
    return Ellipse(
        semi_major_m=round(major, 4),
        semi_minor_m=round(minor, 4),
        orientation_deg=round(bearing, 2) % 180,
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
