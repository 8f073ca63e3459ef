"""Small sites for tests of files, geography and commands."""

import dlm

METRES = [(40, -55), (-45, -40), (-50, 55), (60, 60), (5, 0)]
DEGREES = [
    (48.131305, 11.550237),
    (48.131440, 11.549095),
    (48.132295, 11.549028),
    (48.132340, 11.550506),
    (48.131801, 11.549767),
]


def sources_of(*waveforms):
    return [{"id": f"ue{number}", "waveform": waveform} for number, waveform in enumerate(waveforms, 1)]


def sensors_at(places, keys=("x", "y", "z")):
    return [{"id": f"s{n}", **dict(zip(keys, place, strict=False))} for n, place in enumerate(places, 1)]


def local_site(**changes):
    document = {
        "sample_rate_hz": 20e6,
        "window_samples": 100,
        "max_delay_s": 2e-6,
        "area": {"x_min": -100, "x_max": 100, "y_min": -100, "y_max": 100},
        "sensors": sensors_at(METRES),
        "sources": sources_of({"kind": "gaussian", "seed": 1}),
    }
    return dlm.Site.model_validate(
        {key: value for key, value in (document | changes).items() if value is not None}
    )


def geographic_site(places=DEGREES, **changes):
    return local_site(**{"area": None, "sensors": sensors_at(places, ("lat", "lon", "height_m")), **changes})


def calibrated(site):
    """`site` as a calibration leaves it, with a slight tilt in each receiver."""
    document = site.model_dump()
    for sensor in document["sensors"]:
        sensor["response"] = {"frequencies_hz": [-1e7, 1e7], "gain_db": [-0.1, 0.1], "phase_deg": [0, 0]}
    document["parameters"]["range_error_m"] = 0.2
    return dlm.Site.model_validate(document)
