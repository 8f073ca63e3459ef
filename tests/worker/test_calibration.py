"""`fusion-center site calibrate`, with a real worker."""

import numpy as np

import dlm
from dlm.simulation import Scene
from tests.support.center import fusion_center_here
from tests.support.traffic import BurstTraffic, Traffic, error_m


def calibrate(center, site, *options):
    return fusion_center_here("site", "calibrate", "--site", site, *options, url=center.url)


def version(traffic):
    return traffic.get(f"/sites/{traffic.name}/status").json()["version"]


def test_with_no_windows_it_says_so_and_changes_nothing(center, traffic):
    before = version(traffic)
    assert traffic.get(f"/sites/{traffic.name}/calibration").status_code == 404
    completed = calibrate(center, traffic.name)
    assert (completed.returncode, "was not calibrated" in completed.stderr) == (1, True)
    assert "no window" in completed.stderr
    assert version(traffic) == before
    assert "did you mean" in calibrate(center, traffic.name + "x").stderr


def test_with_too_little_variety_it_says_so_and_changes_nothing(center, traffic):
    before = version(traffic)
    traffic.batch((window, each | {"cleaned": False}) for window in range(12) for each in traffic.captures())
    traffic.result(11)
    completed = calibrate(center, traffic.name)
    assert (completed.returncode, "was not calibrated" in completed.stderr) == (1, True)
    assert "too little variety" in completed.stderr
    assert version(traffic) == before


def test_it_registers_the_responses_and_new_windows_use_it(center, site_name):
    scene = Scene(channel="none", blocked=0, snr_db=50, receiver="analog", sensors=4, max_delay_s=1e-6)
    traffic = Traffic(center.http, site_name, scene=scene).register()
    localizer, windows = dlm.Localizer(traffic.site), []
    for place in np.random.default_rng(0).uniform(-50, 50, (10, 2)):
        raw = [dlm.Capture(**capture) for capture in traffic.captures([place])]
        windows.append([localizer.clean(each.sensor, each.samples, each.noise_variance) for each in raw])
    items = [
        (number, each.model_dump(mode="json")) for number, window in enumerate(windows) for each in window
    ]
    traffic.batch(items).raise_for_status()
    before = traffic.result(9)["site_version"]

    completed = calibrate(center, site_name)
    assert completed.returncode == 0, completed.stderr
    assert completed.stdout.startswith("s1: ")
    assert "from 10 windows" in completed.stdout
    assert completed.stdout.split()[-1] == version(traffic) != before
    registered = dlm.Site.model_validate(traffic.get(f"/sites/{site_name}").json())
    assert all(sensor.response for sensor in registered.sensors)

    traffic.send("after", [capture | {"cleaned": False} for capture in traffic.captures()])
    result = traffic.result("after")
    assert result["site_version"] == version(traffic)
    assert error_m(result["locations"][0]) < 1


def test_it_learns_from_bursts_that_each_sensor_cut_about_its_own_detection(center, site_name):
    moving = {"positions": (), "box": (-50, 50, -50, 50), "timing": "tdoa"}
    scene = Scene(channel="none", blocked=0, snr_db=50, receiver="analog", sensors=4, **moving)
    traffic = BurstTraffic(center.http, site_name, scene=scene, window_timeout_s=60).register()
    sent = traffic.by_sensor(range(8))
    traffic.batch(item for items in sent for item in items).raise_for_status()
    traffic.result(sent[0][-1][0])

    completed = calibrate(center, site_name)
    assert completed.returncode == 0, completed.stderr
    assert "from 8 windows" in completed.stdout
    registered = dlm.Site.model_validate(traffic.get(f"/sites/{site_name}").json())
    assert all(sensor.response for sensor in registered.sensors)
    assert (registered.trigger, registered.parameters.range_error_m) == ("burst", None)
