"""What the background learner does to a site that its user has calibrated."""

import numpy as np
import pytest

import dlm
from fusion_store.learning import kept_windows
from tests.support.center import fusion_center_here
from tests.support.lessons import Hall
from tests.support.ranged import PLACES, C, hall, lengths_m, ranges, scored, spots, times


def surveyed(site, make, walk):
    truth = [{"tag": at[:2]} for at in walk]
    return dlm.Localizer(site).calibrate_captures([make(at) for at in walk], truth=truth).site


def test_what_truth_taught_stays_and_a_clock_that_jumps_is_followed(center, site_name):
    rng = np.random.default_rng(0)
    offsets_m = rng.uniform(-3, 3, 8)

    def make(at, jump_m=0):
        return times(lengths_m(at, rng, blocked=0.1) + offsets_m + jump_m * np.eye(8)[3], rng)

    live, walk = Hall(center, site_name, hall(timing="tdoa")), spots(rng, 30)
    for window, (x, y, _) in enumerate(walk):
        truth = {"tag": {"x": x, "y": y}}
        live.http.put(f"/windows/{window}/truth", params={"site": site_name}, json=truth).raise_for_status()
    live.solve(map(make, walk))
    assert (
        fusion_center_here("site", "calibrate", "--truth", "--site", site_name, url=center.url).returncode
        == 0
    )
    site = dlm.Site.model_validate(live.get(f"/sites/{site_name}").json())

    live.solve(map(make, spots(rng, 30)))
    learned = live.learn()
    assert (learned["windows"], learned["adoptable"], learned["state"]) == (30, False, site.learned.state)
    shown = fusion_center_here("site", "learned", "--site", site_name, url=center.url).stdout
    assert "calibrated from 30 windows" in shown

    live.solve(make(at, 6) for at in spots(rng, 30))
    ((sensor, correction),) = (learned := live.learn())["corrections"].items()
    assert (sensor, correction["clock_offset_s"] * C) == ("a3", pytest.approx(6, abs=0.15))
    (result,) = live.solve([make(spots(rng, 1)[0], 6)])
    assert result["learned_state"] == learned["state"] != site.learned.state
    live.http.post(f"/sites/{site_name}/learned/adoption").raise_for_status()
    assert dlm.Site.model_validate(live.get(f"/sites/{site_name}").json()).learned.law == site.learned.law


def test_a_moved_sensor_is_followed_and_no_other():
    rng, moved = np.random.default_rng(1), PLACES + np.outer(np.eye(8)[2], (1.5, -1, 0))
    site = surveyed(hall(), lambda at: ranges(lengths_m(at, rng)), spots(rng, 20))
    found = dlm.Localizer(site).follow_changes([ranges(lengths_m(at, rng, moved)) for at in spots(rng, 40)])
    ((sensor, correction),) = found.corrections.items()
    assert (sensor, (correction.x, correction.y)) == ("a2", pytest.approx((1.5, -1), abs=0.25))


def test_a_map_stays_and_shows_a_jump_where_no_path_is_direct():
    rng = np.random.default_rng(3)
    waves, phases = rng.normal(0, 0.15, (8, 6, 2)), rng.uniform(0, 7, (8, 6))

    def make(at, jump_m=0):
        excess_m = 10 + 2 * np.sin(waves @ at[:2] + phases).sum(axis=1)
        return ranges(lengths_m(at, rng, noise_m=0.2) + excess_m + jump_m * np.eye(8)[3])

    site = surveyed(hall(), make, spots(rng, 80) * (0.6, 0.6, 1))
    points = spots(rng, 24) * (0.6, 0.6, 1)
    found = dlm.Localizer(site).follow_changes([make(at, 6) for at in points])
    assert {name: each.range_offset_m for name, each in found.corrections.items()} == {
        "a3": pytest.approx(6, abs=0.5)
    }
    assert found.site.learned.map == site.learned.map
    assert np.median(scored(found.site, [make(at, 6) for at in points[::2]], points[::2])[0]) < 0.7


def test_misfits_end_with_their_cause_and_never_replace_what_a_walk_taught(center, site_name, monkeypatch):
    rng, clocks_m = np.random.default_rng(0), np.array([-7, 9, 0, 6, -8, 5, -4, 8])
    live, parked = Hall(center, site_name, hall(timing="tdoa")), [np.array([12, 9, 1])] * 30
    monkeypatch.setattr("worker.learner.kept_windows", lambda *where: kept_windows(*where[:3], 10**4)[-30:])

    def after(places, offsets_m):
        live.solve(times(lengths_m(at, rng, blocked=0.3) + offsets_m, rng, error_m=0.05) for at in places)
        return live.learn()

    assert "errors: most windows fit no position" in "\n".join(after(parked, clocks_m)["summary"])
    assert after(parked, 0)["state"] is None
    walked = after(spots(rng, 30), clocks_m)
    assert len(walked["corrections"]) == 8
    shuffling = [(12 + 1.7 * np.cos(turn), 9 + 1.7 * np.sin(turn), 1) for turn in np.linspace(0, 6, 30)]
    assert "far less" in after(shuffling, clocks_m)["reason"]
    learned = after(parked, clocks_m)
    assert (learned["state"], "too little variety" in learned["reason"]) == (walked["state"], True)
