"""Channel estimates as a cell hands them out, and whose they are."""

import base64
import math

import numpy as np
import pytest
from pydantic import ValidationError

import dlm
from dlm.waveforms.srs import timing_borne
from tests.support.cell import AT, OTHER, channel, error_m, noisy, ranges_s, site_of

ONE = site_of({})
HERTZ = ONE.sources[0].waveform.subcarriers() * 30e3


def fused(site, make, variance=None):
    rng = np.random.default_rng(1)
    given = [
        dlm.ChannelEstimates(sensor=name, estimates=make(unit, rng), noise_variance=variance)
        for unit, name in enumerate(site.sensor_ids)
    ]
    return dlm.Localizer(site).fuse(given)


def gains(unit, rng, late_s=-4e-7):
    return noisy(10 * channel(HERTZ, ranges_s()[unit] + late_s, rng), rng)


def whole_fft(values, shift):
    bins = np.arange(-288, 288)
    spectrum = np.zeros(1024, complex)
    spectrum[bins] = np.interp(bins * 30e3, HERTZ, values)
    return np.roll(spectrum, shift)


def pairs(values):
    return np.rint(200 * values).view(float).reshape(-1, 2).astype("<i2")


FORMS = {
    "raw": lambda h: h,
    "whole FFT": lambda h: whole_fft(h, 0),
    "whole FFT, centred": lambda h: whole_fft(h, 512),
    "by the block": lambda h: h.reshape(-1, 3).mean(axis=1),
    "by two blocks": lambda h: h.reshape(-1, 6).mean(axis=1),
    "smoothed": lambda h: np.convolve(h, [1, 2, 1], "same"),
    "int16": pairs,
    "ci16": lambda h: {"ci16": base64.b64encode(pairs(h).tobytes()).decode()},
}


@pytest.mark.parametrize("form", FORMS)
def test_estimates_are_taken_as_they_come_after_a_timing_advance(form):
    result = fused(ONE, lambda unit, rng: {"ue1": FORMS[form](gains(unit, rng))})
    (found,) = result.locations
    assert found.quality == "fix" and error_m(found) < 0.7
    assert math.dist((found.socp.x, found.socp.y), AT[:2]) < 4 and result.convergence.converged
    assert found.emission_time_s == pytest.approx(-4e-7, abs=5e-9)
    assert found.first_arrivals_s["s1"] == pytest.approx(ranges_s()[0] - 4e-7, abs=5e-9)


@pytest.mark.parametrize("stated", [{}, {"ports": 4}])
def test_ports_add_information(stated):
    def sounded(ports):
        def make(unit, rng):
            turns = np.exp(2j * np.pi * np.outer(np.arange(ports) / ports, np.arange(144)))
            return {
                "ue1": noisy(sum(1.5 * turn * channel(HERTZ, ranges_s()[unit], rng) for turn in turns), rng)
            }

        return fused(site_of(stated if ports > 1 else {}), make).locations[0]

    one, four = sounded(1), sounded(4)
    assert (
        four.quality == "fix" and error_m(four) < four.ellipse.semi_major_m < 0.75 * one.ellipse.semi_major_m
    )


def sharing(shifts, lates_s):
    """Raw estimates of handsets on one comb. The second stands at OTHER, and one whose time is None is silent."""
    site = site_of(*({"cyclic_shift": each} for each in shifts))
    waves, places = [each.waveform for each in site.sources], [AT, OTHER, -AT, -OTHER]

    def make(unit, rng):
        sent = zip(waves, places, lates_s, strict=False)
        heard = [
            3 * wave.sequence() * channel(HERTZ, ranges_s(at)[unit] + s, rng)
            for wave, at, s in sent
            if s is not None
        ]
        received = noisy(sum(heard), rng)
        return {each.id: received / each.waveform.sequence() for each in site.sources}

    return fused(site, make).locations


@pytest.mark.parametrize("lates_s", [(5e-7, 5e-7), (-3e-7, -4e-7), (5e-7, -9e-7), (5e-7, None)])
def test_handsets_on_one_comb_keep_their_own_places(lates_s):
    first, second = sharing((0, 3), lates_s)
    assert first.quality == "fix" and error_m(first) < 1.5
    assert second.x is None if lates_s[1] is None else error_m(second, OTHER) < 1.5


@pytest.mark.parametrize(
    ("shifts", "lates_s"), [((0, 3), (6e-7, 2.2e-6)), ((0, 3), (9e-7, 1.8e-6)), ((0, 3, 6, 9), [-1e-6] * 4)]
)
def test_arrivals_that_could_be_a_neighbours_give_no_position(shifts, lates_s):
    first = sharing(shifts, lates_s)[0]
    assert (first.x, first.reason_code) == (None, "identity") and "'ue" in first.reason


def test_a_layout_tells_how_much_timing_error_it_bears():
    assert timing_borne(ONE.sent) is None
    assert timing_borne(site_of({}, {"cyclic_shift": 3}).sent)[0] == pytest.approx(1.04e-6, rel=0.01)


def test_only_the_handsets_that_are_named_are_solved():
    site = site_of(*({"period_slots": 40, "offset_slots": slot} for slot in range(40)))
    locations = fused(site, lambda unit, rng: {"ue7": gains(unit, rng)}).locations
    assert [each.source for each in locations if each.x is not None] == ["ue7"] and len(locations) == 40


def on_the_grid(site):
    """Samples of two handsets in a cell of 51 blocks, whose SRS begins at its lower edge."""
    rng, symbols = np.random.default_rng(2), np.zeros((5, 1024), complex)
    for offset, at in ((0, AT), (2, OTHER)):
        bins = -306 + offset + 4 * np.arange(144)
        symbols[:, bins] += [
            4 * ONE.sources[0].waveform.sequence() * channel(bins * 30e3, s + 1e-7, rng) for s in ranges_s(at)
        ]
    localizer, rows = dlm.Localizer(site), np.fft.ifft(noisy(symbols, rng), norm="ortho")
    cleaned = [localizer.clean(name, row) for name, row in zip(site.sensor_ids, rows, strict=True)]
    sent = [each.model_dump_json() for each in cleaned]
    return (
        localizer.fuse(cleaned).locations,
        localizer.fuse(map(dlm.Capture.model_validate_json, sent)).locations,
        sent,
    )


def test_samples_on_a_cells_grid_are_right_with_its_parameters_and_nobodys_without():
    cell = {"carrier_blocks": 51}
    whole, packed, sent = on_the_grid(site_of(cell, cell | {"comb_offset": 2}))
    for one, other, at in zip(whole, packed, (AT, OTHER), strict=True):
        assert one.quality == other.quality == "fix" and error_m(one, at) < 1
        assert math.dist((one.x, one.y), (other.x, other.y)) < 0.1
    assert max(map(len, sent)) < 1024 * 8 / 4
    assert dlm.Capture.model_validate_json(sent[0]).model_dump_json() == sent[0]
    for each in on_the_grid(site_of({}, {"comb_offset": 2}, max_delay_s=8e-6))[:2]:
        assert all(one.x is None and "carrier_blocks" in one.reason for one in each)


def test_a_capture_that_holds_more_than_its_handsets_is_written_whole_and_a_damaged_one_is_refused():
    rng, wave = np.random.default_rng(3), ONE.waveforms()[0]
    written = [
        dlm.Localizer(ONE)
        .clean("s1", noisy(wave.delayed(delays_s, 1024).sum(axis=0), rng))
        .model_dump(mode="json")
        for delays_s in ([3e-7], [3e-7, 5e-6])
    ]
    assert [list(each["samples"]) for each in written] == [["srs"], ["cf32"]]
    written[0]["samples"]["srs"]["size"] = 256
    with pytest.raises(ValidationError, match="more tones than the symbol"):
        dlm.Capture.model_validate(written[0])


def test_a_site_that_has_learned_searches_only_about_the_fix_and_finds_the_same_cell():
    learned = dlm.Site.model_validate(dict(ONE) | {"learned": {"state": "some", "windows": 1}})
    whole, near = (fused(site, lambda unit, rng: {"ue1": gains(unit, rng)}) for site in (ONE, learned))
    assert near.locations[0].socp == whole.locations[0].socp
    assert near.convergence.gap is None and whole.convergence.gap < 1e-2


def test_receivers_filters_are_learned_from_estimates_off_the_centre_and_of_mixed_bands():
    site, rng = (
        site_of({"subcarrier_offset": 120}, {"resource_blocks": 24, "comb_offset": 1}),
        np.random.default_rng(4),
    )
    hertz = {each.id: each.waveform.subcarriers() * 30e3 for each in site.sources}

    def filtered(hz):
        return 1 / (1 + (hz / 9e6) ** 4) * np.exp(-1j * (hz / 9e6) ** 3)

    def window(at, source):
        heard = [100 * filtered(hertz[source]) * channel(hertz[source], s - 3e-7, rng) for s in ranges_s(at)]
        return [
            dlm.ChannelEstimates(sensor=f"s{n}", estimates={source: noisy(h, rng)})
            for n, h in enumerate(heard, 1)
        ]

    places = [np.r_[rng.uniform(-45, 45, 2), 1.5] for _ in range(16)]
    windows = [window(at, "ue2" if index == 15 else "ue1") for index, at in enumerate(places)]
    response = dlm.Localizer(site).calibrate_captures(windows).site.sensors[0].response
    ratios_db = 20 * np.log10(np.abs(response.gains(hertz["ue1"]) / filtered(hertz["ue1"])))
    assert np.std(ratios_db) < 1 < np.std(20 * np.log10(np.abs(filtered(hertz["ue1"])))) / 3
