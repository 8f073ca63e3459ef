"""What a caller hands over, as captures that fit the site. Anything else raises `CaptureError`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from dlm.base.arrays import Complexes, Floats
from dlm.errors import CaptureError
from dlm.model.capture import Capture
from dlm.model.estimates import AnyCapture, ChannelEstimates
from dlm.model.site import Site


def raw_capture(
    site: Site, sensor: str, samples: ArrayLike, noise_variance: float | None, start_s: float
) -> Capture:
    try:
        raw = Capture(
            sensor=sensor,
            samples=_complex(samples),
            noise_variance=noise_variance,
            start_s=start_s,
            cleaned=False,
        )
    except ValidationError as error:
        problem = error.errors()[0]
        raise CaptureError(str(problem["loc"][0]), problem["msg"].removeprefix("Value error, ")) from None
    raw.check(site)
    return raw


def raw_captures(
    site: Site, samples: ArrayLike, noise_variance: ArrayLike | None, start_s: ArrayLike
) -> list[Capture]:
    """From every sensor's samples in the site's order. The other two are one number, or one a sensor."""
    rows = _rows(site, samples)
    variances = (
        [None] * len(rows) if noise_variance is None else _each(site, "noise_variance", noise_variance)
    )
    fields = zip(site.sensor_ids, rows, variances, _each(site, "start_s", start_s), strict=True)
    return [raw_capture(site, *each) for each in fields]


def in_order(site: Site, captures: Iterable[AnyCapture]) -> list[Capture]:
    """One window's captures in the order of the site's sensors, with channel estimates turned into samples."""
    by_sensor: dict[str, Capture] = {}
    for given in captures:
        capture = given.capture(site) if isinstance(given, ChannelEstimates) else given
        capture.check(site)
        if by_sensor.setdefault(capture.sensor, capture) is not capture:
            raise CaptureError("sensor", f"{capture.sensor!r} has two captures in one window")
    return [by_sensor[sensor] for sensor in site.sensor_ids if sensor in by_sensor]


def _rows(site: Site, samples: Any) -> list[Complexes]:
    sensors = len(site.sensors)
    if not site.has_arrays:
        rows, shape = _complex(samples), (sensors, site.window_samples)
        if rows.shape != shape:
            raise CaptureError("samples", f"got shape {rows.shape}, and the site needs {shape}")
        return list(rows)
    if len(each := list(samples) if np.iterable(samples) else []) != sensors:
        raise CaptureError(
            "samples", f"got {len(each)} arrays, and the site needs one for each of its {sensors} sensors"
        )
    return [_complex(row) for row in each]


def _each(site: Site, field: str, value: ArrayLike) -> list[float]:
    sensors = len(site.sensors)
    try:
        values: Floats = np.broadcast_to(np.asarray(value, dtype=float), sensors)
    except (TypeError, ValueError):
        raise CaptureError(field, f"expected one number, or one for each of the {sensors} sensors") from None
    return list(values.tolist())


def _complex(samples: ArrayLike) -> Complexes:
    try:
        return np.asarray(samples, dtype=complex)
    except (TypeError, ValueError):
        raise CaptureError("samples", "expected an array of complex numbers") from None
