"""Five receivers some kilometres apart, and emitters of noise among them."""

import numpy as np

import dlm

RATE_HZ, COUNT, SPEED = 2e6, 2048, 299_792_458.0
PLACES = np.array([(-2500, -2000), (2600, -2300), (2200, 2500), (-2400, 2100), (100, -3000.0)])
AT = np.array([700, -300.0])


def town(waveform=None, *others, **changes):
    source = {"id": "emitter", "waveform": waveform or {"kind": "unknown", "bandwidth_hz": 1e6}}
    site = {
        "sample_rate_hz": RATE_HZ,
        "window_samples": COUNT,
        "max_delay_s": 30e-6,
        "timing": "tdoa",
        "carrier_hz": 433.9e6,
        "area": {"x_min": -4000, "x_max": 4000, "y_min": -4000, "y_max": 4000, "resolution_m": 20},
        "sensors": [{"id": f"s{k}", "x": x, "y": y} for k, (x, y) in enumerate(PLACES.tolist())],
        "sources": [source, *others],
    }
    return dlm.Site.model_validate(site | changes)


def noise(rng, count=COUNT, rows=len(PLACES)):  # noqa: B008
    return rng.standard_normal((rows, 2 * count)).view(complex) / np.sqrt(2)


def heard(rng, snr_db, at=AT, band_hz=(-5e5, 5e5), late_s=0.0, count=COUNT):
    """One window with no noise of the receivers. `snr_db` is that of one sample."""
    hertz = np.fft.fftfreq(2 * count, 1 / RATE_HZ)
    sent = noise(rng, 2 * count, 1) * ((band_hz[0] < hertz) & (hertz < band_hz[1]))
    delays_s = np.linalg.norm(PLACES - at, axis=1) / SPEED + late_s
    turns = rng.random((len(PLACES), 1)) - np.outer(delays_s, hertz)
    rows = np.fft.ifft(sent * np.exp(2j * np.pi * turns))[:, :count]
    return rows / rows.std() * 10 ** (snr_db / 20)


def error_m(place, truth=AT):
    return np.hypot(*(truth - (place.x, place.y)))
