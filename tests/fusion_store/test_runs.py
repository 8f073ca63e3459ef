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
    sent = [("s1", "a", 0), ("s2", "b", DAY_S), ("s1", "c", DAY_S), ("s2", "d", 0)]
    assert [join(sensor, digest, start_ns=start_s * SECOND) for sensor, digest, start_s in sent] == [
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


@pytest.mark.parametrize(
    ("theirs", "own", "cause"),
    [
        ({"file_age_s": 600}, {"file_age_s": 5}, "written 595 s apart"),
        ({"file_age_s": 9, "marks": ["day1"]}, {"file_age_s": 9, "marks": ["day2"]}, "kept or named alike"),
        ({"age_s": 600}, {}, "began 600 s after"),
    ],
)
def test_a_sensor_that_missed_the_last_run_and_sends_first_does_not_join_it(join, theirs, own, cause):
    assert [join(sensor, "old", **theirs) for sensor in ("s1", "s2")] == [0, 0]
    with pytest.raises(CaptureError, match=f"{cause}.*--run from-1 "):
        join("s3", "new", **own)
    assert [join(sensor, "new", **own) for sensor in ("s1", "s3")] == [SECOND] * 2
    assert join("s4", "late", name="from-1") == 0


def test_a_file_like_the_others_joins_them_ten_minutes_late(join):
    for sensor in ("s1", "s2"):
        join(sensor, "a", age_s=600, file_age_s=900, marks=["folder", sensor])
    assert join("s3", "a", file_age_s=890, marks=["folder", "s3"]) == 0
