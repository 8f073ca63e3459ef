"""The flaws of real receivers, none of which a site states."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from dlm.base.arrays import Complexes, Floats
from dlm.waveforms.sampled import SampledWaveform

ReceiverKind = Literal[
    "ideal",
    "ripple",
    "roll-off",
    "analog",
    "chebyshev",
    "root-raised-cosine",
    "clipping",
    "tone",
    "coloured-noise",
]
RECEIVERS: tuple[ReceiverKind, ...] = get_args(ReceiverKind)

_BAND = np.linspace(-1, 1, 201)  # a filter takes frequencies with the signal's band edges at ±1


def _ripple(frequency: Floats, rng: np.random.Generator) -> Complexes:
    """±0.5 dB and ±3°, each with one to four cycles across the band."""
    cycles, shifts = rng.uniform(1, 4, (2, 1)), rng.random((2, 1))
    gain, phase = np.cos(2 * np.pi * (cycles * frequency / 2 + shifts))
    return np.asarray(10 ** (0.5 * gain / 20) * np.exp(1j * math.radians(3) * phase))


def _roll_off(frequency: Floats, _: np.random.Generator) -> Complexes:
    """A Gaussian that halves the amplitude at the band's edges."""
    return np.asarray(0.5 ** (frequency**2), complex)


def _low_pass(family: str, frequency: Floats, rng: np.random.Generator) -> Complexes:
    """Of fifth order, with its corner at 1.1 times the band's edge, give or take the parts' 3%."""
    from scipy import signal  # it takes a second to import

    corner = 1.1 * rng.uniform(0.97, 1.03)
    design = signal.iirfilter(5, corner, rp=1.0, btype="lowpass", analog=True, ftype=family)
    return np.asarray(signal.freqs(*design, frequency)[1])


def _root_raised_cosine(frequency: Floats, _: np.random.Generator) -> Complexes:
    """With a roll-off of 0.35, and 3 dB down at 0.9 of the band's edge."""
    fallen = np.clip((np.abs(frequency) / 0.9 - 0.65) / 0.7, 0, 1)
    return np.asarray(np.cos(np.pi / 2 * fallen), complex)


def _clipped(signal: Complexes, noise: Complexes, band: float, rng: np.random.Generator) -> Complexes:
    """I and Q saturate at their RMS value, which cuts a third of them."""
    parts = (signal + noise).view(float)
    level = np.sqrt(np.mean(parts**2))
    return np.asarray(np.clip(parts, -level, level).view(complex))


def _tone(signal: Complexes, noise: Complexes, band: float, rng: np.random.Generator) -> Complexes:
    """A carrier 20 dB above the signal, anywhere in its band."""
    turns = rng.uniform(-band / 2, band / 2) * np.arange(len(signal)) + rng.random()
    return np.asarray(
        signal + noise + 10 * np.sqrt(np.mean(np.abs(signal) ** 2)) * np.exp(2j * np.pi * turns)
    )


def _coloured(signal: Complexes, noise: Complexes, band: float, rng: np.random.Generator) -> Complexes:
    """The same noise power, with a density that rises by 20 dB across the band."""
    shape = 10 ** np.clip(np.fft.fftfreq(len(noise)) / band, -0.5, 0.5)
    return np.asarray(signal + np.fft.ifft(np.fft.fft(noise) * shape / np.sqrt(np.mean(shape**2))))


class _Flaw(NamedTuple):
    filter: Callable[[Floats, np.random.Generator], Complexes] | None = None
    output: Callable[[Complexes, Complexes, float, np.random.Generator], Complexes] | None = None


_FLAWS: dict[ReceiverKind, _Flaw] = {
    "ideal": _Flaw(),
    "ripple": _Flaw(_ripple),
    "roll-off": _Flaw(_roll_off),
    "analog": _Flaw(lambda frequency, rng: _low_pass("butter", frequency, rng)),
    "chebyshev": _Flaw(lambda frequency, rng: _low_pass("cheby1", frequency, rng)),
    "root-raised-cosine": _Flaw(_root_raised_cosine),
    "clipping": _Flaw(output=_clipped),
    "tone": _Flaw(output=_tone),
    "coloured-noise": _Flaw(output=_coloured),
}
FILTERS = tuple(kind for kind, flaw in _FLAWS.items() if flaw.filter)


@dataclass(frozen=True)
class Receiver:
    """One sensor's hardware. Units of a kind differ by `unit`, and each keeps its filter for life."""

    kind: ReceiverKind
    band: float  # the signal's bandwidth, over the sample rate
    unit: tuple[int, ...] = (0,)

    def response(self, frequency: Floats) -> Complexes:
        """The gain at frequencies in cycles a sample. It has no mean delay, as after a cable calibration."""
        shape = _FLAWS[self.kind].filter
        if shape is None:
            return np.ones(len(frequency), complex)
        scaled = 2 * frequency / self.band
        in_band, gains = (shape(each, np.random.default_rng(self.unit)) for each in (_BAND, scaled))
        slope = np.polyfit(_BAND, np.unwrap(np.angle(in_band)), 1)[0]
        return np.asarray(gains * np.exp(-1j * slope * scaled))

    def filtered(self, waveform: SampledWaveform) -> SampledWaveform:
        """`waveform` as it leaves the filter."""
        if _FLAWS[self.kind].filter is None:
            return waveform
        return waveform.filtered(self.response(waveform.frequencies_hz / waveform.sample_rate_hz))

    def output(self, signal: Complexes, noise: Complexes, rng: np.random.Generator) -> Complexes:
        """One capture, from the filtered signal and white noise."""
        flaw = _FLAWS[self.kind].output
        return flaw(signal, noise, self.band, rng) if flaw else signal + noise
