"""Summed windows, and a broadcast station as the reference, in a town: python -m benchmarks.accumulation [TRIALS]

Four radios 6 km apart hear 1.4 MHz of noise through four lasting echoes, each 15 dB down.
"""

import sys

import numpy as np

import dlm

PLACES = np.array([(-2800, -2400), (3100, -2600), (2700, 2900), (-3000, 2500.0)])
EMITTER, STATION, WIDTH_HZ, SPEED = np.array([900, -400.0]), np.array([-1500, 4000.0]), 1.4e6, 299_792_458.0


def site(rate_hz, count, *more, offset_hz=0.0):
    waveform = {"kind": "unknown", "bandwidth_hz": WIDTH_HZ, "offset_hz": offset_hz}
    fields = {
        "sample_rate_hz": rate_hz,
        "window_samples": count,
        "max_delay_s": 40e-6,
        "area": {"x_min": -5e3, "x_max": 5e3, "y_min": -5e3, "y_max": 5e3, "resolution_m": 15},
        "sensors": [{"id": f"s{k}", "x": x, "y": y} for k, (x, y) in enumerate(PLACES.tolist())],
        "sources": [{"id": "emitter", "waveform": waveform}, *more],
    }
    return dlm.Site.model_validate(fields)


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def source(rng, where, at, snr_db, offset_hz=0.0):
    """A function that gives one window of it, through the same echoes each time."""
    count = where.window_samples
    hertz = np.fft.fftfreq(2 * count, 1 / where.sample_rate_hz)
    delays_s = np.c_[np.zeros(4), 0.2e-6 + rng.exponential(1e-6, (4, 4))]
    delays_s += np.linalg.norm(PLACES - at, axis=1)[:, None] / SPEED
    gains, band = np.c_[np.ones(4), 0.17 * noise(rng, 4, 4)], np.abs(hertz - offset_hz) < WIDTH_HZ / 2
    channels = (gains[..., None] * np.exp(-2j * np.pi * delays_s[..., None] * hertz)).sum(axis=1) * band

    def window(late_s=(0,) * 4):
        turns = np.exp(2j * np.pi * (rng.random((4, 1)) - np.outer(late_s, hertz)))
        rows = np.fft.ifft(noise(rng, 2 * count) * channels * turns, norm="ortho")[:, :count]
        return rows * 10 ** (snr_db / 20) / np.sqrt(band.mean())

    return window


def show(label, places):
    found = [each for each in places if each.x is not None]
    errors_m = [np.hypot(*(EMITTER - (each.x, each.y))) for each in found]
    axis_m, fixes = (
        np.median([each.ellipse.semi_major_m for each in found]),
        sum(each.quality == "fix" for each in found),
    )
    print(
        f"{label}: {fixes} fixes of {len(places)}, median error {np.median(errors_m):.1f} m, "
        f"worst {max(errors_m):.1f} m, half-axis {axis_m:.0f} m"
    )


def summed(rng, trials):
    localizer = dlm.Localizer(where := site(2.4e6, 8192))
    emitters = (source(rng, where, EMITTER, -18) for _ in range(trials))
    results = [localizer.accumulate(each() + noise(rng, 4, 8192) for _ in range(40)) for each in emitters]
    show("40 windows at -18 dB", [each.locations[0] for each in results])


def referenced(rng, trials):
    waveform = {"kind": "unknown", "bandwidth_hz": WIDTH_HZ, "offset_hz": 0.9e6}
    station = {"id": "station", "waveform": waveform, "position": dict(zip("xy", STATION, strict=True))}
    plain, tied = (dlm.Localizer(site(3.6e6, 12_288, *more, offset_hz=-0.9e6)) for more in ((), (station,)))
    true, loose = [], []
    for _ in range(2 * trials):
        emitter, late_s = source(rng, plain.site, EMITTER, 5, -0.9e6), rng.uniform(-0.5e-3, 0.5e-3, 4)
        both = emitter(late_s) + source(rng, plain.site, STATION, 10, 0.9e6)(late_s)
        true.append(plain.locate(emitter() + noise(rng, 4, 12_288)).locations[0])
        loose.append(tied.locate(both + noise(rng, 4, 12_288)).locations[0])
    show("true clocks", true)
    show("clocks up to 1 ms apart, and a station", loose)


if __name__ == "__main__":
    for measure in (summed, referenced):
        measure(np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 10)
