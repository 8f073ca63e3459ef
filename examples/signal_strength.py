"""A new kind of measurement, in one file: received power as a rough range. Fusion needs no change."""

import math

import numpy as np

import dlm
from dlm.evidence import Evidence, Link
from dlm.evidence.densities import arrival_from

AT_ONE_METRE_DBM, EXPONENT, SHADOWING_DB = -40.0, 2.5, 1.5


def link_of(sensor: dlm.Sensor, power_dbm: float) -> Link:
    """A front end says how likely its reading is at each range, and nothing of where the source is."""

    def likelihood(ranges_m: np.ndarray) -> np.ndarray:
        expected_dbm = AT_ONE_METRE_DBM - 10 * EXPONENT * np.log10(np.maximum(ranges_m, 0.01))
        return np.exp(-0.5 * ((power_dbm - expected_dbm) / SHADOWING_DB) ** 2)

    middle_m = 10 ** ((AT_ONE_METRE_DBM - power_dbm) / (10 * EXPONENT))
    arrival = arrival_from(likelihood, middle_m, spread_m=middle_m / 10, reach_m=200)
    return Link(sensor.id, (sensor.x, sensor.y, sensor.z), (arrival,), is_range=True)


if __name__ == "__main__":
    sensors = [dlm.Sensor(id=f"g{x}-{y}", x=x, y=y) for x in (0, 10, 20) for y in (0, 15)]
    site = dlm.Site(sensors=sensors, area=dlm.Area(x_min=-5, x_max=25, y_min=-5, y_max=20))
    rng, truth, links = np.random.default_rng(0), (6.0, 9.0), []
    for sensor in sensors:
        loss_db = 10 * EXPONENT * math.log10(math.dist(truth, (sensor.x, sensor.y)))
        links.append(link_of(sensor, AT_ONE_METRE_DBM - loss_db + rng.normal(0, SHADOWING_DB)))
    # `fuse` and `calibrate_captures` take evidence beside captures and reports.
    (place,) = dlm.Localizer(site).fuse([Evidence("badge", tuple(links))]).locations
    print(
        f"{place.quality} at ({place.x:.1f}, {place.y:.1f}), off by {math.dist(truth, (place.x, place.y)):.1f} m"
    )
