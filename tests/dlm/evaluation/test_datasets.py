import numpy as np
import pytest

import dlm
from dlm.evaluation import CaptureSet, DataSetError, PathSet, Signal
from dlm.evaluation.trials import compare


def test_paths_locate_their_emitters_and_tell_their_direct_paths(paths, save):
    data = PathSet(save(paths))
    outcomes = [compare(dlm.Localizer(case.site), case, 0, ["dlm"])[0] for case in data.cases()]
    assert [outcome.direct_paths for outcome in outcomes] == [5, 5, 2]
    assert max(outcome.error_m for outcome in outcomes[:2]) < 2
    assert [case.site.source_height_m for case in data.cases()] == [1.5, 1.5, 4]


def test_the_noise_gives_a_free_space_path_of_100_m_the_stated_snr(paths, save):
    case = next(PathSet(save(paths), Signal(snr_db=20)).cases())
    assert 100 * (0.1 / (4 * np.pi * 100)) ** 2 / case.noise_variance == pytest.approx([100] * 5)


def test_captures_locate_their_source_from_the_slots_in_use(captures, save):
    cases = list(CaptureSet(save(captures)).cases())
    assert cases[1].site.sensor_ids == ["s1", "s2", "s4", "s5"]
    assert cases[0].noise_variance is None
    assert max(compare(dlm.Localizer(case.site), case, 0, ["dlm"])[0].error_m for case in cases) < 2


def test_the_default_area_owes_nothing_to_the_truth(captures, save):
    moved = captures | {"truth": captures["truth"] + 9}
    np.testing.assert_array_equal(CaptureSet(save(captures)).area, CaptureSet(save(moved)).area)


def test_numbers_and_vectors_may_keep_matlabs_two_axes(captures, save):
    kept = {"fs": [[captures["fs"]]], "waveform": captures["waveform"][:, None], "area": [[-90, 90, -90, 90]]}
    assert CaptureSet(save(captures | kept)).case(0).site.area.x_max == 90


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("gains", lambda _: None, "the array 'gains' is missing"),
        ("gains", lambda it: it[:, :4], r"gains: expected shape \(emitters=3, sensors=5, paths=3\)"),
        ("gains", lambda it: it * np.nan, r"gains\[0, 0, 0\]: is not finite"),
        ("gains", lambda it: it.astype(object), "gains: cannot be read"),
        ("delays", lambda it: it * 1e9, "the unit is seconds"),
        ("delays", np.nan_to_num, "padded with NaN"),
        ("delays", lambda it: it + 0j, "expected real numbers"),
        ("sensors", lambda it: it.T, "sensors: expected shape"),
        ("carrier_hz", lambda _: 0, "carrier_hz: must be positive"),
        ("area", lambda _: [0, 50, 0, 50], "true position 1 lies outside"),
        ("area", lambda _: [-90, -90, 90, 90], "expected x_min, x_max, y_min, y_max"),
        ("format_version", lambda _: 2, "newer release"),
    ],
)
def test_a_wrong_file_of_paths_names_its_fault(paths, save, name, change, message):
    with pytest.raises(DataSetError, match=message):
        PathSet(save(paths | {name: change(paths.get(name))}))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("valid", lambda _: None, r"x\[1, 2, 0\]: is not finite"),
        ("valid", lambda it: it & (np.arange(5) < 3), "window 1 has 2 sensors"),
        ("x", np.abs, "real-valued"),
        ("t0", lambda it: it + 1.7e9, "t0: the captures lie far from the emission"),
        ("waveform", np.zeros_like, "all zeros"),
        ("timing", lambda _: "aoa", "expected 'toa' or 'tdoa'"),
        ("noise_variance", lambda _: np.zeros((3, 5)), "must be positive"),
        ("fs", lambda _: [1, 2], "fs: expected shape"),
    ],
)
def test_a_wrong_file_of_captures_names_its_fault(captures, save, name, change, message):
    with pytest.raises(DataSetError, match=message):
        CaptureSet(save(captures | {name: change(captures.get(name))}))


def test_a_file_cut_short_is_refused(paths, save):
    path = save(paths)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(DataSetError, match="cut short"):
        PathSet(path)


@pytest.mark.parametrize(("at", "value"), [(3, 0), (6, 99), (8, 1), (10, 99)])
def test_a_damaged_list_of_arrays_is_refused_in_words(paths, save, at, value):
    path = save(paths)
    raw = bytearray(path.read_bytes())
    raw[raw.index(b"PK\x01\x02") + at] = value  # the entry's mark, version, flags or compression
    path.write_bytes(raw)
    with pytest.raises(DataSetError):
        PathSet(path)


@pytest.mark.parametrize("city", ["munich", "etoile"])
def test_a_city_runs_as_it_is(data_dir, city):
    cases = [case for case in PathSet(data_dir / "cities" / f"{city}.npz").cases() if case.los.sum() >= 3]
    assert len(cases) == 127
    assert (
        np.median([compare(dlm.Localizer(case.site), case, 0, ["dlm"])[0].error_m for case in cases[::16]])
        < 3
    )


def test_the_measured_flat_runs_as_it_is(data_dir):
    cases = list(CaptureSet(data_dir / "uwb_apartment" / "uwb_apartment.npz").cases())
    assert (
        np.median([compare(dlm.Localizer(case.site), case, 0, ["toa-ls"])[0].error_m for case in cases[::25]])
        < 1.5
    )
