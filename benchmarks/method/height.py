"""Sources whose height is solved: drones over ray-traced cities, and aircraft over a curved earth.

python -m benchmarks.method.height [--paths FILE]... [--aircraft COUNT]
"""

import argparse
import math

import numpy as np
from pyproj import Geod, Transformer

import dlm
from dlm.evaluation.datasets import PathSet
from dlm.evaluation.outcome import holds
from dlm.simulation import synthesize

STREET_M, CEILING_M = 1.5, 120.0
FLIGHT_M = 10_000.0
EARTH = Geod(ellps="WGS84")
TO_CENTRED = Transformer.from_crs("EPSG:4979", "EPSG:4978")
# Bearing, distance from the middle in km, and height. Each is 50 to 150 km from the others.
STATIONS = ((0, 0, 520), (10, 70, 310), (85, 75, 880), (150, 62, 1450), (215, 74, 640), (295, 66, 150))


def report(title, rows):
    """A row is a location, how far east and north of it the truth is, and the true height."""
    rows = [(place, *(offset or (math.inf,) * 2), z) for place, offset, z in rows]
    errors_m = np.array([math.hypot(east, north) for _, east, north, _ in rows])
    fixes = np.array([place.quality == "fix" for place, *_ in rows])
    held = np.array(
        [place.x is not None and holds(place.ellipse, east, north) for place, east, north, _ in rows]
    )
    print(
        f"{title}: {len(rows)} windows, {np.mean(errors_m < 10):.1%} within 10 m, "
        f"median {np.median(errors_m):.2f} m; {fixes.sum()} fixes, of which the ellipse holds {held[fixes].sum()}"
    )
    if solved := [
        (abs(place.z - z), place.z_error_m) for place, *_, z in rows if place.z_error_m is not None
    ]:
        gaps_m, intervals_m = np.transpose(solved)
        print(
            f"  height: median error {np.median(gaps_m):.2f} m, median interval ±{np.median(intervals_m):.2f} m, "
            f"which holds {np.mean(gaps_m <= intervals_m):.1%}"
        )


def drones(path, seed, solve):
    """The emitters above the street that have four direct paths. The site is never told their height."""
    data = PathSet(path)
    for index in np.flatnonzero((data.emitters[:, 2] > 2 * STREET_M) & (data.los.sum(axis=1) >= 4)).tolist():
        case, (x, y, z) = data.case(index, np.random.default_rng([seed, index])), data.emitters[index]
        area = case.site.area.model_copy(update={"z_min": 0.0, "z_max": CEILING_M} if solve else {})
        site = case.site.model_copy(update={"source_height_m": STREET_M, "area": area})
        (place,) = dlm.Localizer(site).locate(case.samples, case.noise_variance).locations
        yield place, place.x is not None and (x - place.x, y - place.y), z


def aircraft(count, seed, solve):
    """Delays come from earth-centred coordinates, and owe nothing to the site's own frame."""
    rng = np.random.default_rng(seed)
    burst = {"kind": "gaussian", "seed": 1, "bandwidth_hz": 2e6, "length": 480, "periodic": False}
    stations = [(*EARTH.fwd(11, 48, bearing, 1e3 * km)[1::-1], z) for bearing, km, z in STATIONS]
    site = dlm.Site.model_validate(
        {
            "sample_rate_hz": 4e6,
            "window_samples": 3000,
            "max_delay_s": 6e-4,
            "timing": "tdoa",
            "source_height_m": 0 if solve else FLIGHT_M,
            "area": {"z_min": 0, "z_max": 15_000} if solve else {},
            "sensors": [
                {"id": f"s{k}", "lat": lat, "lon": lon, "z": z} for k, (lat, lon, z) in enumerate(stations)
            ],
            "sources": [
                {
                    "id": "plane",
                    "waveform": burst,
                }
            ],
        }
    )
    localizer, sensors = dlm.Localizer(site), np.array([TO_CENTRED.transform(*each) for each in stations])
    for _ in range(count):
        lon, lat, _ = EARTH.fwd(11, 48, rng.uniform(0, 360), 6e4 * math.sqrt(rng.random()))
        ranges_m = np.linalg.norm(sensors - TO_CENTRED.transform(lat, lon, FLIGHT_M), axis=1, keepdims=True)
        delays_s = ranges_m / site.propagation_speed_m_s + rng.uniform(0, 5e-5)
        gains = 5e4 / ranges_m * np.exp(2j * np.pi * rng.random(ranges_m.shape))  # 30 dB at 50 km
        (place,) = localizer.locate(synthesize(site, delays_s, gains, 0.48, rng)).locations
        if place.lat is None:
            yield place, None, FLIGHT_M
            continue
        bearing, _, apart_m = EARTH.inv(place.lon, place.lat, lon, lat)
        yield place, (apart_m * np.sin(np.radians(bearing)), apart_m * np.cos(np.radians(bearing))), FLIGHT_M


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", action="append", default=[], help="ray-traced paths, as for dlm evaluate")
    parser.add_argument("--aircraft", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for solve, how in ((True, "solved"), (False, "given")):
        if options.paths:
            rows = [row for path in options.paths for row in drones(path, options.seed, solve)]
            report(f"Drones, height {how}{'' if solve else ' wrongly'}", rows)
            if not solve:
                print(f"  {sum('height' in (place.reason or '') for place, *_ in rows)} blame the height")
        if options.aircraft:
            report(f"Aircraft, height {how}", aircraft(options.aircraft, options.seed, solve))


if __name__ == "__main__":
    main()
