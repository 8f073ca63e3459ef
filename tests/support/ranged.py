"""A hall whose sensors report ranges, times or bearings, with errors of our choosing."""

import numpy as np

import dlm
from dlm.evaluation.outcome import holds

C = 299_792_458.0
PLACES = np.array(
    [
        (0, 0, 3),
        (20, -1, 3.5),
        (40, 0, 3),
        (41, 15, 2.5),
        (40, 30, 3),
        (20, 31, 3),
        (0, 30, 3.5),
        (-1, 15, 3),
    ],
    float,
)


def hall(places=PLACES, **keys):
    sensors = [
        {"id": f"a{k}", "x": x, "y": y, "z": z} for k, (x, y, z) in enumerate(np.asarray(places).tolist())
    ]
    area = {"x_min": -5, "x_max": 45, "y_min": -5, "y_max": 35}
    return dlm.Site.model_validate({"sensors": sensors, "area": area, "source_height_m": 1, **keys})


def spots(rng, count):
    return rng.uniform((3, 3, 1), (37, 27, 1), (count, 3))


def lengths_m(at, rng, places=PLACES, noise_m=0.05, blocked=0.0):
    late_m = (rng.random(len(places)) < blocked) * rng.lognormal(1.2, 0.6, len(places))
    return np.linalg.norm(places - at, axis=1) + rng.normal(0, noise_m, len(places)) + late_m


def ranges(values_m, source="tag", **keys):
    return [
        dlm.Report(sensor=f"a{k}", source=source, range_m=each, **keys) for k, each in enumerate(values_m)
    ]


def times(values_m, rng, speed=C, **keys):
    sent_s = rng.uniform(0, 1e3) / speed
    return [
        dlm.Report(sensor=f"a{k}", source="tag", arrival_s=sent_s + each / speed, **keys)
        for k, each in enumerate(values_m)
    ]


def bearings_deg(at, places=PLACES):
    return np.degrees(np.arctan2(*(at - places)[:, :2].T))


def scored(site, windows, truths):
    """Each window's error, whether its ellipse holds the truth, its half-axis, and whether it is a fix."""
    localizer, rows = dlm.Localizer(site), []
    for window, truth in zip(windows, truths, strict=True):
        place = localizer.fuse(window).locations[0]
        error = truth[:2] - (place.x, place.y)
        rows.append(
            (
                np.hypot(*error),
                holds(place.ellipse, *error),
                place.ellipse.semi_major_m,
                place.quality == "fix",
            )
        )
    return np.array(rows, float).T
