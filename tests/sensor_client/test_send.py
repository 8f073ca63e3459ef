import numpy as np
import pytest
from typer.testing import CliRunner

import dlm
from sensor_client.cli import app
from tests.support.recordings import write_sigmf
from tests.support.traffic import error_m


@pytest.fixture
def send(center, traffic, tmp_path):
    def send(*arguments, input=None):
        common = ["--url", center.url, "--site", traffic.name, "--spool", tmp_path / "spool"]
        return CliRunner().invoke(
            app, ["send", *map(str, (*arguments, *common))], input, catch_exceptions=False
        )

    return send


def test_streams_of_bytes_and_channels_of_a_file_end_in_a_location(send, traffic, tmp_path):
    samples = np.tile(traffic.scene.observe(traffic.site, traffic.rng).samples, 2)
    np.save(tmp_path / "all.npy", samples)
    for row, sensor in enumerate(traffic.site.sensor_ids):
        if row < 3:
            stream = np.rint(samples[row].view(float) * 30 + 127.5).astype(np.uint8).tobytes()
            outcome = send("-", "--sensor", sensor, "--format", "cu8", "--first-window", 5, input=stream)
        else:
            outcome = send(tmp_path / "all.npy", "--sensor", sensor, "--channel", row, "--first-window", 5)
        assert outcome.stdout == f"{sensor}: delivered 2 captures, of windows 5 to 6\n"
    assert error_m(traffic.result(6)["locations"][0]) < 3
    assert traffic.get("/locations", format="csv").text.startswith("window,epoch,")
    refusal = traffic.get("/locations/6", format="geojson")
    assert refusal.status_code == 422 and "latitude" in refusal.json()["detail"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--sensor S1 --channel 0", "did you mean 's1'"),
        ("--sensor s1", "2 channels; choose one with --channel"),
        ("--sensor s1 --channel 0 --sample-rate 2.4M", "not a number of hertz"),
        ("--sensor s1 --channel 0 --start-time noon", "--start-time: 'noon' is not a time"),
    ],
)
def test_a_wrong_option_sends_nothing(send, traffic, tmp_path, options, message):
    np.save(tmp_path / "two.npy", np.full((2, 100), 1j))
    with pytest.raises(dlm.DlmError, match=message):
        send(tmp_path / "two.npy", *options.split())
    assert traffic.get("/locations/1").status_code == 404


def test_another_sensors_recording_is_refused(send, tmp_path):
    np.save(tmp_path / "s2.npy", np.full(100, 1j))
    with pytest.raises(dlm.DlmError, match="named after 's2'"):
        send(tmp_path / "s2.npy", "--sensor", "s1")


@pytest.fixture
def send_stamped(send, traffic, tmp_path):
    samples = traffic.scene.observe(traffic.site, traffic.rng).samples[0].astype("<c8").tobytes()

    def send_stamped(sensor, seconds, *more):
        path = write_sigmf(tmp_path / sensor, samples, [{"datetime": f"2026-03-01T12:00:{seconds}Z"}])
        return send(path, "--sensor", sensor, *more).stdout

    return send_stamped


def test_with_no_period_a_recording_that_starts_apart_from_its_run_is_refused(send_stamped):
    assert send_stamped("s1", "00").endswith("1 to 1\n") and send_stamped("s2", "00").endswith("1 to 1\n")
    with pytest.raises(dlm.DlmError, match=r"5e-08 s from that of the run.*window_period_s"):
        send_stamped("s3", "00.000000050")
    assert send_stamped("s3", "00.000000050", "--first-window", 1).endswith("windows 1 to 1\n")
    assert send_stamped("s4", "10", "--run", "next").endswith(f"to {10**9 + 1}\n")


def test_a_timestamp_from_a_computers_clock_is_refused(send_stamped, traffic):
    traffic.site = traffic.site.model_copy(update={"window_period_s": 0.1})
    traffic.register()
    with pytest.raises(dlm.DlmError, match=r"computer's clock.*--start-time"):
        send_stamped("s1", "00.099873")
    assert "delivered 1" in send_stamped("s1", "00.099873", "--start-time", "2026-03-01T12:00:00.1Z")
    assert "delivered 1" in send_stamped("s2", "00.100")


def test_a_second_days_recordings_keep_to_their_own_windows(send, traffic, tmp_path):
    days = {0: (20.0, 30.0), 10**9: (-30.0, 10.0)}
    for first, place in days.items():
        np.save(tmp_path / "all.npy", traffic.scene.observe(traffic.site, traffic.rng, [place]).samples)
        for row, sensor in enumerate(traffic.site.sensor_ids):
            outcome = send(tmp_path / "all.npy", "--sensor", sensor, "--channel", row)
            assert outcome.stdout.endswith(f"of windows {first + 1} to {first + 1}\n")
    for first, place in days.items():
        (found,) = traffic.result(first + 1)["locations"]
        assert (found["x"], found["y"]) == pytest.approx(place, abs=1)


def test_the_second_days_file_of_a_sensor_that_missed_the_first_is_refused(send, traffic, tmp_path):
    samples = traffic.scene.observe(traffic.site, traffic.rng).samples

    def send_file(day, row, *more):
        np.save(path := tmp_path / f"day{day}-s{row + 1}.npy", samples[row] * day)
        return send(path, "--sensor", f"s{row + 1}", *more)

    assert [send_file(1, row).exit_code for row in range(4)] == [0] * 4
    with pytest.raises(dlm.DlmError, match="kept or named alike"):
        send_file(2, 4)
    assert traffic.result(1)["missing_sensors"] == ["s5"]
    assert send_file(2, 4, "--run", "second").stdout.endswith(f"to {10**9 + 1}\n")


def test_a_stream_whose_run_is_in_doubt_is_set_aside_until_it_is_named(center, send, traffic, tmp_path):
    earlier = {"sensor": "s1", "digest": "a", "age_s": 600}
    center.http.post("/runs", params={"site": traffic.name}, json=earlier).raise_for_status()
    samples = traffic.scene.observe(traffic.site, traffic.rng).samples[1].astype("<c8")
    with pytest.raises(dlm.DlmError, match="set aside"):
        send("-", "--sensor", "s2", "--datatype", "cf32", input=samples.tobytes())
    options = ["--url", center.url, "--site", traffic.name, "--spool", str(tmp_path / "spool")]
    assert CliRunner().invoke(app, ["resend", "--run", "next", *options]).stdout == "s2: delivered 1\n"
    assert traffic.get(f"/locations/{10**9 + 1}").status_code != 404
