import numpy as np
import pytest
from pydantic import ValidationError

from dlm.frontend.knots import table_bytes
from dlm.waveforms import (
    ChirpWaveform,
    GaussianWaveform,
    NamedWaveform,
    SamplesWaveform,
    SrsWaveform,
    ZadoffChuWaveform,
    low_papr_sequence,
)
from tests.support.sites import local_site, sources_of

NR = {"sample_rate_hz": 122.88e6, "window_samples": 4096}
PULSE = {"real": [0, 0.03, 0.03, 0.5, 1, 0.96, 0.03], "imag": [0, 0, 0.02, 0.08, 0, -0.2, -0.4]}
GAUSSIAN = {"kind": "gaussian", "seed": 1}


def test_low_papr_sequences_match_outside_vectors(data_dir):
    with np.load(data_dir / "srs" / "low_papr_vectors.npz") as vectors:
        for index, (group, base, alpha, length) in enumerate(vectors["parameters"]):
            ours = low_papr_sequence(int(group), int(base), alpha, int(length))
            np.testing.assert_allclose(ours, vectors[f"sequence_{index}"].ravel(), atol=1e-9)


def test_srs_puts_its_sequence_on_its_comb():
    wave = SrsWaveform(comb_offset=1, cyclic_shift=3, sequence_id=37).render(122.88e6, 4096)
    assert wave.periodic and len(wave.samples) == 4096
    used = np.fft.fft(wave.samples)[np.arange(-1632 + 1, 1632, 4)]
    np.testing.assert_allclose(used / 4096 * np.sqrt(816), low_papr_sequence(7, 0, np.pi / 2, 816), atol=1e-9)


def test_srs_is_the_same_signal_at_any_rate_and_has_a_prefix_when_sent_once():
    native, other = (SrsWaveform().render(rate, 4096) for rate in (122.88e6, 100e6))
    once = SrsWaveform(periodic=False).render(122.88e6, 4096)
    assert other.delayed(-7e-6, 1)[0, 0] == pytest.approx(native.delayed(-7e-6, 1)[0, 0])
    assert len(once.samples) == 4096 + 288
    np.testing.assert_allclose(
        once.delayed(200 / 122.88e6, 4096), native.delayed(200 / 122.88e6, 4096), atol=1e-6
    )


def test_zadoff_chu_has_its_chips_and_no_sidelobes():
    n = np.arange(139)
    chips = np.exp(-1j * np.pi * 25 * n * (n + 1) / 139)
    doubled = ZadoffChuWaveform(length=139, root=25, chip_rate_hz=10e6).render(20e6, 100)
    np.testing.assert_allclose(doubled.samples[::2], chips, atol=1e-9)
    np.testing.assert_allclose(np.abs(ZadoffChuWaveform(length=64, root=3).render(20e6, 100).spectrum), 8)


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_a_chirp_sweeps_its_band(direction, sign):
    samples = ChirpWaveform(bandwidth_hz=8e6, duration_s=50e-6, direction=direction).render(20e6, 100).samples
    frequency_hz = np.angle(samples[1:] / samples[:-1]) * 20e6 / (2 * np.pi)
    np.testing.assert_allclose(frequency_hz, sign * (8e3 * (np.arange(999) + 0.5) - 4e6), atol=1)


def test_a_seed_fixes_the_gaussian_waveform_for_good():
    wave = GaussianWaveform(seed=1, bandwidth_hz=10e6).render(20e6, 100)
    assert np.count_nonzero(np.abs(wave.spectrum) > 1e-9) == 50
    assert np.angle(wave.spectrum[-25]) == pytest.approx(np.arctan2(-0.61175641, 1.62434536))


@pytest.mark.parametrize(
    ("waveforms", "changes"),
    [
        ([{"kind": "srs", "comb_offset": i % 4, "cyclic_shift": 6 * (i // 4)} for i in range(8)], NR),
        ([{"kind": "srs", "sequence_id": i} for i in range(3)], NR),
        ([{"kind": "gaussian", "seed": seed} for seed in range(10)], {}),
        ([{"kind": "zadoff_chu", "length": 139, "root": root} for root in (1, 2, 138)], {}),
        ([{"kind": "chirp", "bandwidth_hz": 10e6, "direction": way} for way in ("up", "down")], {}),
        ([{"kind": "chirp", "bandwidth_hz": 125e3, "duration_s": 1e-3, "periodic": False}], {}),
        ([PULSE], {}),
        ([{"real": [1], "imag": [0]}], {}),
        ([PULSE, PULSE | {"start_s": 2.5e-6}], {}),
        ([GAUSSIAN | {"length": 40}], {}),  # the period is max_delay_s itself
    ],
)
def test_sound_waveforms_are_accepted(waveforms, changes):
    assert len(local_site(sources=sources_of(*waveforms), **changes).waveforms()) == len(waveforms)


def copy_of_gaussian(delay_samples, repeats=1):
    samples = GaussianWaveform(seed=1).render(20e6, 100).delayed(delay_samples / 20e6, 100 * repeats)[0]
    return SamplesWaveform.from_array(3j * samples, periodic=True)


@pytest.mark.parametrize(
    ("waveforms", "changes", "message"),
    [
        ([GAUSSIAN | {"length": 30}], {}, "ambiguous within max_delay_s: it repeats after 1.5e-06 s"),
        ([{"kind": "srs"}], NR | {"max_delay_s": 9e-6}, "repeats after 8.333e-06 s"),
        ([{"real": [1, 1], "imag": [0, 0], "periodic": True}], {}, "plain tone"),
        ([GAUSSIAN, GAUSSIAN], {}, "'ue1' and 'ue2' cannot be told apart: their waveforms are the same"),
        ([GAUSSIAN, copy_of_gaussian(-10.5)], {}, "delayed by 5.25e-07 s"),
        ([GAUSSIAN, copy_of_gaussian(5, repeats=2)], {}, "cannot be told apart"),
        ([{"kind": "srs"}, {"kind": "srs", "cyclic_shift": 1}], NR, "delayed by 6.9"),
        ([PULSE, PULSE | {"start_s": -1e-6}], {}, "delayed by 1e-06 s"),
        ([{"kind": "srs"}], {}, "needs a sample rate of 97.92 MS/s"),
        ([{"kind": "srs", "resource_blocks": 4}], NR, "resource_blocks must be 12 or more"),
        ([{"kind": "zadoff-chu", "length": 64, "root": 2}], {}, "no factor in common"),
        ([{"kind": "chirp", "bandwidth_hz": 1e6, "duration_s": 1e3}], {}, "must last 2 to 1048576"),
        ([GAUSSIAN | {"length": 1 << 20}] * 5, {}, "more than the limit"),
        ([{"kind": "chrip"}], {}, "did you mean 'chirp'"),
        ([{"kind": "file", "path": "pulse.npy"}], {}, "the service opens no path"),
    ],
)
def test_unusable_waveforms_are_refused_with_the_reason(waveforms, changes, message):
    with pytest.raises(ValidationError, match=message):
        local_site(sources=sources_of(*waveforms), **changes)


def test_checking_a_site_renders_a_bounded_number_of_samples(monkeypatch):
    rendered, render = [], NamedWaveform.render

    def counted(wave, *rate_and_window):
        rendered.append(wave.size(*rate_and_window))
        return render(wave, *rate_and_window)

    monkeypatch.setattr(NamedWaveform, "render", counted)
    long = [{"kind": "zadoff-chu", "length": 32749, "root": root} for root in range(1, 127)]
    assert table_bytes(local_site(sources=sources_of(*long))) > 0
    assert 0 < sum(rendered) <= 1 << 16
    with pytest.raises(ValidationError, match="'ue127' and 'ue128' cannot be told apart"):
        local_site(sources=sources_of(*long, GAUSSIAN, GAUSSIAN))
