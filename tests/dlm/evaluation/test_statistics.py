import math

import numpy as np
import pytest
from scipy.stats import binomtest

import dlm
from dlm.evaluation.outcome import TrialOutcome, holds
from dlm.evaluation.statistics import quantiles, share, summarize


@pytest.mark.parametrize("hits", [0, 7, 49, 50])
def test_independent_outcomes_get_wilsons_interval(hits):
    expected = binomtest(hits, 50).proportion_ci(method="wilson")
    assert share(np.arange(50) < hits, range(50)) == pytest.approx((hits / 50, *expected), abs=1e-6)


def test_repeats_of_the_same_outcomes_do_not_narrow_an_interval():
    values, clusters = np.arange(40.0), np.arange(40)
    repeated = np.tile(values, 25), np.tile(clusters, 25)
    assert share(repeated[0] < 30, repeated[1]) == pytest.approx(share(values < 30, clusters))
    assert quantiles(*repeated, [0.5, 0.8]) == quantiles(values, clusters, [0.5, 0.8])


def test_the_medians_interval_holds_the_true_median_about_95_times_in_100():
    rng = np.random.default_rng(0)
    intervals = [quantiles(rng.exponential(size=40), range(40), [0.5])[0] for _ in range(100)]
    assert 89 <= sum(each.low < math.log(2) < each.high for each in intervals) <= 99


def test_no_position_is_a_miss_and_only_fixes_count_towards_coverage():
    rows = [("fix", 3, 0, 3, True), ("ambiguous", 4, 0, 4, False), ("none",), ("none",)]
    figures = summarize([TrialOutcome("dlm", k, k, "ue1", 0, 0, 4, *row) for k, row in enumerate(rows)])
    values = [figures[name].value for name in ("within_10m", "none", "p80_m", "rms_m", "coverage")]
    assert values == pytest.approx([0.5, 0.5, math.inf, math.sqrt(12.5), 1])


def test_a_wrong_fix_is_a_share_of_the_fixes_and_needs_an_ellipse():
    def figures(*rows):
        return summarize([TrialOutcome("dlm", k, k, "ue1", 0, 0, 4, *row) for k, row in enumerate(rows)])

    mixed = figures(("fix", 3, 0, 3, True), ("fix", 9, 0, 9, False), ("ambiguous", 4, 0, 4, False), ("none",))
    assert mixed["wrong_fix"].value == 0.5
    assert "wrong_fix" not in figures(("none",))
    assert "wrong_fix" not in figures(("fix", 90, 0, 90))


def test_an_ellipses_orientation_is_clockwise_from_north():
    ellipse = dlm.Ellipse(semi_major_m=10, semi_minor_m=1, orientation_deg=30)
    assert [holds(ellipse, *point) for point in [(4.5, 7.8), (-4.5, 7.8), (7.8, 4.5), (5.5, 9.5)]] == [
        1,
        0,
        0,
        0,
    ]
