"""Which recordings share their windows."""

import pytest

from dlm import CaptureError
from fusion_store.runs import Recorded

SECOND = 10**9
DAY_S = 86_400


@pytest.fixture
def join(bench):
    def join(sensor, digest, **more):
        recorded = Recorded(sensor=sensor, digest=digest, **more)
        return bench.run(bench.store.runs.join("a", bench.traffic.site, recorded))

    return join


def test_a_sensors_next_recording_begins_a_run_and_the_same_one_does_not(join):
    sent = [("s1", "a"), ("s2", "b"), ("s2", "c"), ("s1", "d"), ("s1", "a")]
    assert [join(*each) for each in sent] == [0, 0, SECOND, SECOND, 0]


def test_timestamps_tell_runs_apart_in_any_order(join):
    sent = [("s1", "a", 0), ("s2", "b", DAY_S), ("s1", "c", DAY_S + 1), ("s2", "d", 2)]
    assert [join(sensor, digest, start_s=start_s) for sensor, digest, start_s in sent] == [
        0,
        SECOND,
        SECOND,
        0,
    ]


def test_without_them_a_sensor_that_was_absent_yesterday_does_not_join_that_run(join):
    assert [join("s1", "a", age_s=DAY_S), join("s2", "b"), join("s3", "c", age_s=DAY_S)] == [0, SECOND, 0]


def test_where_nothing_tells_it_asks_for_a_name(join):
    join("s1", "a")
    join("s1", "b")
    with pytest.raises(CaptureError, match="--run NAME"):
        join("s2", "c")
    assert join("s1", "a", name="first") == join("s2", "c", name="first") == 2 * SECOND
    with pytest.raises(CaptureError, match="another recording"):
        join("s1", "b", name="first")


def test_windows_that_were_posted_with_no_run_are_one(bench, join):
    bench.ingest("1", range(4))
    assert [join("s5", "a"), join("s1", "b")] == [0, SECOND]
