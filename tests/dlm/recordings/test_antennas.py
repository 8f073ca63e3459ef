"""A sensor's antennas, from every kind of file that can hold them."""

import wave
from contextlib import ExitStack
from fractions import Fraction

import numpy as np
import pytest

import dlm
from dlm.cli.recordings import open_by_sensor
from dlm.formats.options import Corrections
from dlm.recordings import SigmfWriter, cut_windows, open_recordings, resampled
from dlm.recordings.antennas import interleaved, joined
from dlm.recordings.matching import match_sensors
from dlm.simulation import Scene

SITE = Scene(antennas=[11, 3, 0, 0, 0]).site(np.random.default_rng(0))
ROWS = (np.random.default_rng(1).integers(-9999, 9999, (11, 600)) / 2**15).view(complex)


def sigmf(folder, name, rows, rate=20e6):
    with SigmfWriter(folder / name, rate, "") as writer:
        writer.write(rows[..., :50], Fraction(10**9))
        writer.write(rows[..., 50:])
    return [folder / f"{name}.sigmf-meta"]


def npy(folder, name, rows):
    np.save(folder / name, rows)
    return [folder / f"{name}.npy"]


def npy_by_column(folder, name, rows):
    return npy(folder, name, np.ascontiguousarray(rows.T))


def wav(folder, name, rows):
    with wave.open(str(folder / f"{name}.wav"), "wb") as file:
        file.setparams((2 * len(rows), 2, 20_000_000, 0, "NONE", ""))
        file.writeframes((np.ascontiguousarray(rows.T).view(float) * 2**15).astype("<i2").tobytes())
    return [folder / f"{name}.wav"]


def a_file_each(folder, name, rows):
    for antenna, row in enumerate(rows):
        row.astype("<c8").tofile(folder / f"{name}_rx{antenna}.cf32")
    return sorted(folder.glob(f"{name}_*"))  # 10 comes before 2


def first_cuts(paths):
    with ExitStack() as stack:
        matched = open_by_sensor(SITE, list(map(str, paths)), None, Corrections(None, None, None), stack)
        return {sensor: list(cut_windows(each, SITE, sensor))[1].samples for sensor, each in matched.items()}


@pytest.mark.parametrize("write", [sigmf, npy, npy_by_column, wav, a_file_each])
def test_a_sensors_channels_are_cut_as_one_row_each(write, tmp_path):
    cuts = first_cuts([*write(tmp_path, "s1", ROWS), *npy(tmp_path, "s3", ROWS[5])])
    np.testing.assert_array_equal(cuts["s1"], ROWS[:, 100:200])
    np.testing.assert_array_equal(cuts["s3"], ROWS[5, 100:200])


def test_a_short_file_among_a_sensors_antennas_is_named(tmp_path, caplog):
    first_cuts(a_file_each(tmp_path, "s2", [ROWS[0], ROWS[1, :250], ROWS[2]]))
    assert "s2_rx1.cf32, after 250 samples" in caplog.text


def test_one_file_may_hold_the_whole_site_in_its_order(tmp_path, caplog):
    rows = np.vstack([ROWS, -ROWS[:6]])
    cuts = first_cuts(sigmf(tmp_path, "all", rows))
    np.testing.assert_array_equal(np.vstack(list(cuts.values())), rows[:, 100:200])
    assert "in the site's order" in caplog.text


def test_raw_channels_are_resampled_and_retuned_together_as_each_is_alone(tmp_path):
    ROWS[:3].T.astype("<c8").tofile(path := tmp_path / "3501MHz_25Msps.cf32")
    with open_recordings(path) as found:
        channels = interleaved(found, 3)
        together, *alone = (
            resampled(each, 20e6, 3.5e9).read(7, 1000) for each in (joined(SITE, "s2", channels), *channels)
        )
    assert together.shape == (3, 233)
    np.testing.assert_allclose(together, alone, atol=1e-12)


def test_channels_that_do_not_fit_the_sensor_are_refused(tmp_path):
    apart = [sigmf(tmp_path, f"s2-{n}", ROWS[n], 20e6 + n // 2)[0] for n in range(3)]
    for paths, cause in (
        (sigmf(tmp_path, "s2", ROWS[:4]), "'s2' has 3 antennas in the site, and is given 4 channels"),
        (npy(tmp_path, "s2", ROWS[0]), "'s2' has 3 antennas in the site, and is given one channel"),
        (npy(tmp_path, "s3", ROWS[:3]), "'s3' has no antennas in the site, and is given 3 channels"),
        (apart, "differ in their sample rate"),
    ):
        with pytest.raises(dlm.RecordingError, match=cause):
            first_cuts(paths)


@pytest.mark.parametrize(("name", "north_m"), [("roof", 0), ("s1", 100)])
def test_the_only_sensor_of_a_site_is_matched_to_a_recording_that_has_a_place(name, north_m, tmp_path):
    site = Scene(sensors=[(0, 0)], antennas=3, blocked=0).site(np.random.default_rng(0))
    site = dlm.Site.model_validate(dict(site) | {"origin": {"lat": 48.1, "lon": 11.5}})
    with SigmfWriter(tmp_path / name, 20e6, "", site.origin.to_geographic(0, north_m)) as writer:
        writer.write(ROWS[:3], Fraction(10**9))
    with open_recordings(tmp_path / name) as channels:
        assert list(match_sensors(site, [(None, each) for each in channels])) == ["s1"]
