"""Learning from reports, scored on windows that it did not see."""

import numpy as np
import pytest

import dlm
from dlm.simulation import PAPER_SENSORS, Scene
from tests.support.ranged import PLACES, C, bearings_deg, hall, lengths_m, ranges, scored, spots, times


def taught(site, make, count=50, seed=0):
    """What `count` windows teach, and how 40 others then fare."""
    rng = np.random.default_rng(seed)
    calibration = dlm.Localizer(site).calibrate_captures([make(at, rng) for at in spots(rng, count)])
    truths = spots(rng, 40)
    return calibration, scored(calibration.site, [make(at, rng) for at in truths], truths)


def assert_honest(errors_m, held, reaches_m, fixes):
    assert held.mean() >= 0.87
    assert np.median(reaches_m) < 5 * np.median(errors_m)
    assert fixes.mean() >= 0.8


def test_a_sound_site_learns_its_errors_and_is_not_corrected():
    calibration, score = taught(hall(), lambda at, rng: ranges(lengths_m(at, rng, blocked=0.25)), 80)
    law = calibration.site.learned.law
    assert calibration.corrections == {}
    assert law.blocked == pytest.approx(0.25, abs=0.06)
    assert max(law.direct_m, key=lambda each: each[0])[2] == pytest.approx(0.05, rel=0.6)
    assert np.quantile(score[0], 0.9) < 0.15
    assert_honest(*score)


def test_clocks_and_a_survey_are_found_with_no_truth_and_survive_the_sites_file(tmp_path):
    rng = np.random.default_rng(5)
    clocks_m, slips_m = rng.uniform(-9, 9, 8), rng.normal(0, 0.3, (8, 3)) * (1, 1, 0)
    site = hall(PLACES + slips_m, timing="tdoa")
    calibration, score = taught(
        site, lambda at, rng: times(lengths_m(at, rng, blocked=0.1) + clocks_m, rng), 100
    )
    found_m = np.array([each.clock_offset_s for each in calibration.site.sensors]) * C
    assert np.ptp(found_m - clocks_m) < 0.6
    assert np.median(score[0]) < 0.3
    assert_honest(*score)
    assert "its clock is" in calibration.summary()[0]
    (tmp_path / "site.toml").write_text(calibration.site.to_toml())
    assert dlm.Site.load(tmp_path / "site.toml") == calibration.site
    result = dlm.Localizer(calibration.site).fuse(times(lengths_m((9, 9, 1), rng) + clocks_m, rng))
    assert result.learned_state == calibration.site.learned.state


def test_each_anchors_range_offset_is_found():
    delays_m = np.array([0.35, -0.3, 0.1, -0.4, 0.25, 0, 0.5, 0.2])
    calibration, _ = taught(hall(), lambda at, rng: ranges(lengths_m(at, rng) + delays_m))
    np.testing.assert_allclose(
        [each.range_offset_m for each in calibration.site.sensors], delays_m, atol=0.05
    )
    assert all(each.clock_offset_s == 0 for each in calibration.site.sensors)


def test_the_speed_of_sound_is_found():
    site = hall(timing="tdoa", propagation_speed_m_s=343)
    calibration, score = taught(site, lambda at, rng: times(lengths_m(at, rng), rng, speed=331))
    assert calibration.site.propagation_speed_m_s == pytest.approx(331, abs=1)
    assert_honest(*score)


def test_a_wrong_height_is_found():
    site = hall(timing="tdoa", source_height_m=3)
    calibration, score = taught(site, lambda at, rng: times(lengths_m(at + np.array([0, 0, 11]), rng), rng))
    assert calibration.site.source_height_m == pytest.approx(12, abs=0.5)
    assert score[1].mean() >= 0.87


def test_headings_are_found_from_bearings_alone():
    turns_deg = np.array([6, -4, 0, 9, -7, 2, 0, -3])

    def make(at, rng):
        seen = bearings_deg(at) - turns_deg + rng.normal(0, 1, 8)
        return [dlm.Report(sensor=f"a{k}", source="tag", bearing_deg=each) for k, each in enumerate(seen)]

    calibration, score = taught(hall(), make, 30)
    np.testing.assert_allclose([each.heading_deg for each in calibration.site.sensors], turns_deg, atol=1)
    assert_honest(*score)


def test_bearings_that_walls_skew_move_no_sensor_and_no_clock():
    rng, places = (
        np.random.default_rng(1),
        np.array([(1500, -1750, 10), (-1625, -1375, 12), (-1750, 1750, 8)]),
    )
    site = hall(places, timing="tdoa", area={"x_min": -3e3, "x_max": 3e3, "y_min": -3e3, "y_max": 3e3})

    def make(at):
        seen = bearings_deg(at, places)
        seen += np.where(np.cos(np.radians(seen)) > 0.7, -10, 10) + rng.normal(0, 0.5, 3)
        timed = times(lengths_m(at, rng, places, noise_m=65), rng, error_m=65)
        return [
            each.model_copy(update={"bearing_deg": bearing, "error_deg": 0.5})
            for each, bearing in zip(timed, seen % 360, strict=True)
        ]

    learned = dlm.Localizer(site).calibrate(make(np.r_[rng.uniform(-1200, 1200, 2), 1]) for _ in range(100))
    np.testing.assert_allclose([(each.x, each.y) for each in learned.sensors], places[:, :2], atol=50)
    assert np.ptp([each.clock_offset_s * C for each in learned.sensors]) < 100
    assert learned.sensors[2].heading_deg == pytest.approx(-10, abs=1.5)


def test_a_clock_that_jumps_part_of_the_way_through_is_taken_as_it_is_now():
    rng, jump_m = np.random.default_rng(1), np.eye(8)[2] * 20
    windows = [
        times(lengths_m(at, rng, blocked=0.1) + jump_m * (k >= 60), rng)
        for k, at in enumerate(spots(rng, 85))
    ]
    calibration = dlm.Localizer(hall(timing="tdoa")).calibrate_captures(windows)
    offsets_m = np.array([each.clock_offset_s for each in calibration.site.sensors]) * C
    assert np.ptp(offsets_m - jump_m) < 0.3
    assert "a2 was moved or its clock jumped" in calibration.summary()[-1]


def test_a_wall_that_hides_one_sensor_from_the_last_places_is_no_jump():
    rng = np.random.default_rng(1)
    walk = sorted(spots(rng, 80), key=lambda at: at[0])
    windows = [ranges(lengths_m(at, rng) + np.eye(8)[0] * 4 * (at[0] > 28)) for at in walk]
    assert dlm.Localizer(hall()).calibrate_captures(windows).corrections == {}


@pytest.mark.parametrize("blocked", [0, 0.25])
def test_a_still_sources_echo_is_not_taken_for_a_clock(blocked):
    rng, echoes_m = np.random.default_rng(2), np.array([0, 3, 0, 0, 5, 0, 2, 0])
    windows = [
        ranges(lengths_m((12, 9, 1), rng, noise_m=0.4, blocked=blocked) + echoes_m) for _ in range(100)
    ]
    for learn in (dlm.Localizer(hall()).calibrate_captures, dlm.Localizer(hall()).follow_changes):
        with pytest.raises(dlm.CalibrationError, match="too little variety"):
            learn(windows)


def test_with_truth_a_map_locates_where_no_path_is_direct_and_knows_where_it_ends(tmp_path):
    rng = np.random.default_rng(3)
    waves, phases = rng.normal(0, 0.2, (8, 6, 2)), rng.uniform(0, 7, (8, 6))

    def make(at):
        return ranges(lengths_m(at, rng, noise_m=0.2) + 10 + 2 * np.sin(waves @ at[:2] + phases).sum(axis=1))

    walk = spots(rng, 200) * (0.6, 1, 1)
    truth = [{"tag": at[:2]} for at in walk]
    site = dlm.Localizer(hall()).calibrate_captures([make(at) for at in walk], truth=truth).site
    (tmp_path / "site.toml").write_text(site.to_toml())
    assert dlm.Site.load(tmp_path / "site.toml") == site
    inside, beyond = spots(rng, 30) * (0.6, 1, 1), spots(rng, 20) * (0.1, 1, 1) + (35, 0, 0)
    plain, mapped, away = (
        scored(each, [make(at) for at in points], points)
        for each, points in ((hall(), inside), (site, inside), (site, beyond))
    )
    assert np.median(mapped[0]) < min(0.7, np.median(plain[0]) / 3)
    assert min(mapped[1].mean(), away[1].mean()) >= 0.8
    assert np.median(away[2]) > 2 * np.median(mapped[2])


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        ([None], "1 entries for 8 windows"),
        ([{"tag": (1, np.nan)}] * 8, "must be x and y"),
        ([(1, 2)] * 8, "by source"),
        ([{"tag": "here"}] * 8, "must be x and y"),
        ([{"tag": (5e5, 5e6)}] * 8, "m from the site"),
        ([{"Tag": (1, 2)}] * 8, "names 'Tag', and the windows only others"),
    ],
)
def test_truth_that_does_not_fit_is_refused(truth, cause):
    rng = np.random.default_rng(0)
    with pytest.raises(dlm.CalibrationError, match=cause):
        dlm.Localizer(hall()).calibrate_captures(
            [ranges(lengths_m(at, rng)) for at in spots(rng, 8)], truth=truth
        )


def test_one_arrival_that_is_a_second_late_spoils_nothing():
    rng, clocks_m = np.random.default_rng(4), np.linspace(-5, 5, 8)
    glitch_m = np.eye(1, 30 * 8, 77).reshape(30, 8) * C
    windows = [
        times(lengths_m(at, rng) + clocks_m + late, rng)
        for at, late in zip(spots(rng, 30), glitch_m, strict=True)
    ]
    site = dlm.Localizer(hall(timing="tdoa")).calibrate_captures(windows).site
    assert np.ptp([each.clock_offset_s * C for each in site.sensors] - clocks_m) < 0.3


def test_a_law_of_ranges_is_not_applied_to_arrivals():
    rng = np.random.default_rng(4)
    windows = [ranges(lengths_m(at, rng)) for at in spots(rng, 15)]
    wide = [dlm.Report(sensor=f"a{k}", source="tag", bearing_deg=9 * k, error_deg=40) for k in range(4)]
    window = times(lengths_m((9, 9, 1), rng, noise_m=0.3), rng)
    site = dlm.Localizer(hall(timing="tdoa")).calibrate_captures([*windows, wide, window]).site
    learned, plain = (dlm.Localizer(each).fuse(window).locations[0] for each in (site, hall(timing="tdoa")))
    assert site.learned.law
    assert not any(each.clock_offset_s for each in site.sensors), "one place shows no clock"
    assert learned.ellipse.semi_major_m == pytest.approx(plain.ellipse.semi_major_m, rel=0.3)


def test_a_clock_that_happens_to_be_nearly_right_is_learned_with_the_others_along_a_short_walk():
    rng, clocks_m = np.random.default_rng(0), np.array([-6, 9, 0.7, 7, -8, 5, -4, 8])
    walk = [np.array([14 + 5 * np.cos(turn), 9 + 5 * np.sin(turn), 1]) for turn in np.linspace(0, 2, 60)]
    windows = [times(lengths_m(at, rng, noise_m=0.2) + clocks_m, rng) for at in walk]
    learned = dlm.Localizer(hall(timing="tdoa")).calibrate_captures(windows).site
    assert all(each.clock_offset_s for each in learned.sensors)
    assert learned.source_height_m == hall().source_height_m
    assert scored(learned, windows, walk)[1].mean() >= 0.9
    again = dlm.Localizer(learned).calibrate_captures(windows).site
    assert again.learned.doubt_m == pytest.approx(learned.learned.doubt_m, rel=0.4)


def test_a_clock_so_far_behind_that_direct_paths_come_before_the_window_is_found():
    rng, clocks_s = np.random.default_rng(0), np.array([1, 0.5, 0, -0.5, -2]) * 1e-7
    scene = Scene(clock_error_s=clocks_s.tolist(), positions=(), blocked=0, channel="mild", snr_db=40)
    site = scene.site(rng)
    learned = dlm.Localizer(site).calibrate(scene.observe(site, rng).samples for _ in range(30))
    np.testing.assert_allclose([each.clock_offset_s for each in learned.sensors], clocks_s, atol=3e-9)


@pytest.mark.parametrize("highest_m", [1, 9])
def test_ellipses_allow_for_heights_that_vary_and_only_then(highest_m):
    rng = np.random.default_rng(0)
    places = [np.r_[at[:2], rng.uniform(1, highest_m)] for at in spots(rng, 120)]
    windows = [times(lengths_m(at, rng, noise_m=0.05), rng) for at in places]
    learned = dlm.Localizer(hall(timing="tdoa")).calibrate_captures(windows[:80]).site
    assert (learned.learned.height_spread_m > 1) == (highest_m > 1)
    assert scored(learned, windows[80:], places[80:])[1].mean() >= 0.9


def test_learning_again_keeps_the_doubt_of_a_corrected_survey_until_truth_settles_it():
    rng = np.random.default_rng(0)
    true = PLACES + rng.normal(0, 0.4, (8, 3)) * (1, 1, 0) + (0.3, 0, 0)
    places = spots(rng, 40)
    windows = [ranges(lengths_m(at, rng, true)) for at in places]
    once = dlm.Localizer(hall()).calibrate_captures(windows).site
    twice = dlm.Localizer(once).calibrate_captures(windows).site
    assert twice.learned.doubt_m == pytest.approx(once.learned.doubt_m, rel=0.2)
    assert scored(twice, windows, places)[1].mean() >= 0.9
    surveyed = dlm.Localizer(twice).calibrate_captures(windows[:25], [{"tag": at} for at in places[:25]]).site
    assert np.median(scored(surveyed, windows, places)[0]) < 0.1


def test_truth_that_is_too_little_to_correct_a_survey_does_not_end_its_doubt():
    rng = np.random.default_rng(0)
    true = PLACES + rng.normal(0, 0.4, (8, 3)) * (1, 1, 0) + (0.3, 0, 0)
    places = spots(rng, 100)
    windows = [ranges(lengths_m(at, rng, true)) for at in places]
    truth = [{"tag": at} if index < 6 else None for index, at in enumerate(places)]
    again = dlm.Localizer(dlm.Localizer(hall()).calibrate(windows)).calibrate(windows, truth=truth)
    assert scored(again, windows, places)[1].mean() >= 0.9


def test_calibrate_takes_reports_and_counts_the_truth_of_a_stream():
    rng, localizer = np.random.default_rng(0), dlm.Localizer(hall())
    windows = [ranges(lengths_m(at, rng)) for at in spots(rng, 10)]
    assert localizer.calibrate(windows).learned.windows == 10
    for count, cause in ((9, "9 entries for more windows"), (11, "11 entries for 10 windows")):
        with pytest.raises(dlm.CalibrationError, match=cause):
            localizer.calibrate(windows, truth=[None] * count)
    with pytest.raises(dlm.CaptureError, match="a window is a list of Report"):
        localizer.calibrate_captures(windows[0])


def test_a_law_of_ranges_that_state_their_errors_is_not_applied_to_bare_ones():
    rng = np.random.default_rng(4)
    windows = [ranges(lengths_m(at, rng, noise_m=1), error_m=1) for at in spots(rng, 30)]
    site = dlm.Localizer(hall()).calibrate_captures(windows).site
    window = ranges(lengths_m((9, 9, 1), rng, noise_m=1))
    learned, plain = (dlm.Localizer(each).fuse(window).locations[0] for each in (site, hall()))
    assert site.learned.law
    assert learned.ellipse == plain.ellipse


def test_one_rough_tag_among_precise_ones_is_not_taken_for_blocked():
    rng = np.random.default_rng(0)
    windows = [
        ranges(lengths_m(at, rng, noise_m=0.03 if k % 5 else 1), source=f"tag{k % 5}")
        for k, at in enumerate(spots(rng, 60))
    ]
    site, places = dlm.Localizer(hall()).calibrate_captures(windows).site, spots(rng, 30)
    _, held, _, fixes = scored(site, [ranges(lengths_m(at, rng, noise_m=1)) for at in places], places)
    assert site.learned.law.blocked < 0.04
    assert min(held.mean(), fixes.mean()) >= 0.85


def test_the_echo_of_a_source_that_has_parked_does_not_correct_a_calibrated_site():
    rng = np.random.default_rng(0)
    walk = [ranges(lengths_m(at, rng, blocked=0.1)) for at in spots(rng, 30)]
    parked = [
        ranges(lengths_m(rng.normal((12, 9, 1), (0.2, 0.2, 0)), rng) + np.eye(8)[2] * 3) for _ in range(60)
    ]
    site = dlm.Localizer(hall()).calibrate_captures(walk).site
    assert dlm.Localizer(site).follow_changes(walk + parked).site == site


def test_offsets_that_fit_a_walks_mirror_image_as_well_give_no_wrong_fixes():
    places, turns = np.c_[np.array(PAPER_SENSORS)[:, :2], np.ones(5)], np.linspace(0, 1.3, 90)
    site = hall(places, area={"x_min": -100, "x_max": 100, "y_min": -100, "y_max": 100})
    walk, offsets_m = (
        np.c_[-10 - 28 * np.sin(turns), -4 - 28 * np.cos(turns), np.ones(90)],
        [40, -17, 24, 43, 17],
    )
    misled = 0
    for rng in map(np.random.default_rng, range(5)):
        windows = [ranges(lengths_m(at, rng, places, noise_m=0.5) + offsets_m) for at in walk]
        _, held, _, fixes = scored(dlm.Localizer(site).calibrate(windows), windows[::9], walk[::9])
        misled += (fixes * (1 - held)).mean() > 0.1
    assert misled == 0


def test_windows_from_too_few_places_teach_that_arrivals_agree_only_by_chance(tmp_path):
    rng, clocks_s = np.random.default_rng(3), np.array([-166, -105, 120, 33, -162]) * 1e-9
    scene = Scene(clock_error_s=clocks_s.tolist())
    site = scene.site(rng)
    localizer = dlm.Localizer(site)

    def window(place):
        seen = scene.observe(site, rng, [place])
        return list(map(localizer.clean, site.sensor_ids, seen.samples, seen.noise_variance))

    def fixes(site, windows):
        return sum(dlm.Localizer(site).fuse(each).locations[0].quality == "fix" for each in windows)

    early, later = ([window((-36, 27)) for _ in range(count)] for count in (12, 60))
    found = localizer.follow_changes(early)
    assert "errors: most windows fit no position" in "\n".join(found.summary())
    assert not any(each.clock_offset_s for each in found.site.sensors)
    assert found.site.learned.kinds == ("path",)
    assert 3 * fixes(found.site, later) < fixes(site, later)

    (tmp_path / "site.toml").write_text(found.site.to_toml())
    moved = [window(rng.uniform(-50, 50, 2)) for _ in range(30)]
    learned = dlm.Localizer(dlm.Site.load(tmp_path / "site.toml")).follow_changes(moved).site
    assert learned.learned.law
    np.testing.assert_allclose([each.clock_offset_s for each in learned.sensors], clocks_s, atol=1e-8)


@pytest.mark.parametrize("noise_m", [0.1, 0.3, 1])
def test_the_noise_of_a_few_still_tags_is_not_taken_for_more_places(noise_m):
    places = PLACES[::2]
    for rng in map(np.random.default_rng, range(4)):
        tags, echoes_m = spots(rng, 4), (rng.random((4, 4)) < 0.5) * rng.lognormal(1.2, 0.6, (4, 4))
        windows = [
            [
                each.model_copy(update={"source": f"tag{tag}"})
                for each in times(lengths_m(tags[tag], rng, places, noise_m) + echoes_m[tag], rng)
            ]
            for tag in [0, 1, 2, 3] * 15
        ]
        with pytest.raises(dlm.CalibrationError, match="too little variety"):
            dlm.Localizer(hall(places, timing="tdoa")).follow_changes(windows)


def test_whole_laps_of_a_short_route_are_not_taken_for_standing_still():
    rng, clocks_m = np.random.default_rng(0), np.array([-7, 9, 0, 6, -8, 5, -4, 8])
    laps = [
        np.array([20 + 5 * np.cos(turn), 15 + 5 * np.sin(turn), 1]) for turn in np.arange(120) * np.pi / 10
    ]
    windows = [times(lengths_m(at, rng) + clocks_m, rng) for at in laps]
    learned = dlm.Localizer(hall(timing="tdoa")).follow_changes(windows).site
    assert np.median(scored(learned, windows[:20], laps[:20])[0]) < 0.5


@pytest.mark.parametrize("stated", [{}, {"error_m": 1}])
def test_a_slow_and_noisy_walk_is_many_places(stated):
    rng, clocks_m = np.random.default_rng(0), np.array([-7, 9, 0, 6, -8, 5, -4, 8])
    walk = [np.array([20 + 15 * np.cos(turn), 15 + 10 * np.sin(turn), 1]) for turn in np.linspace(0, 6, 200)]
    windows = [times(lengths_m(at, rng, noise_m=1) + clocks_m, rng, **stated) for at in walk]
    learned = dlm.Localizer(hall(timing="tdoa")).follow_changes(windows).site
    assert np.median(scored(learned, windows[::5], walk[::5])[0]) < 1.2
