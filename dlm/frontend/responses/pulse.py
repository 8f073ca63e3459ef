"""The pulse of impulse responses, which no report states.

Paths add up to a spectrum that is flat on average, so the links' mean spectrum is the pulse's. The shapes that
fit it best are tried on the loudest links, as they are and as the causal pulse that a radio's filters would make,
and the one that describes those most briefly is taken. What is left to it, the fidelities allow for.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft

from dlm.base.arrays import Complexes, Floats
from dlm.frontend.responses.tones import Tones

_WIDTHS = 2.0 ** (-np.arange(97) / 32)  # between the half-amplitude points, as shares of the tap rate
_ROLL_OFFS = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0)
_BINS = 128
_SKIRT = 0.01  # of the band's power: taps that were cut off spread about so much beyond it
_TRIED, _EMPTY = 2, 1e-3
_SHARP, _SOFT = (
    0.15,
    0.2,
)  # the share of a band that a sharp edge takes at most, and the roll-off that it is given
_STOP = 0.01  # the amplitude, over the peak's, to which a radio's filters are taken to fall


def _amplitudes(frequencies: Floats, shape: int, width: Floats | float) -> Floats:
    """Raised cosines, then their roots, and last a Gaussian."""
    x = np.abs(frequencies) / width * 2
    if shape == 2 * len(_ROLL_OFFS):
        return np.asarray(0.5 ** (x**2))
    root, kind = divmod(shape, len(_ROLL_OFFS))
    slope = np.sin(np.pi / 4 * (1 - np.clip((x - 1) / _ROLL_OFFS[kind], -1, 1)))
    return np.asarray(slope if root else slope**2)


def _frequencies(size: int) -> Floats:
    return (np.arange(size) - size // 2) / size


@lru_cache(maxsize=8)
def _bank(size: int) -> Floats:
    """Powers, in up to `_BINS` bands: shape (shapes, widths, bands)."""
    shapes = range(2 * len(_ROLL_OFFS) + 1)
    return np.array(
        [_banded(_amplitudes(_frequencies(size), each, _WIDTHS[:, None]) ** 2) for each in shapes]
    )


def _banded(powers: Floats) -> Floats:
    edges = np.unique(np.arange(_BINS) * powers.shape[-1] // _BINS)
    return np.asarray(np.add.reduceat(powers, edges, axis=-1) / np.diff(edges, append=powers.shape[-1]))


def _causal(amplitudes: Floats) -> Complexes:
    """The pulse of least phase, timed as a radio times it: where its leading edge reaches half of its peak."""
    size = len(amplitudes)
    cepstrum = fft.ifft(np.log(np.hypot(fft.ifftshift(amplitudes), _STOP)))
    cepstrum[1 : (size + 1) // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    weights = amplitudes * np.exp(1j * fft.fftshift(fft.fft(cepstrum)).imag)
    pulse = np.roll(np.abs(fft.ifft(weights, 16 * size)), 64)
    edge = (np.argmax(pulse > pulse.max() / 2) - 64) / 16
    return np.asarray(weights * np.exp(2j * np.pi * _frequencies(size) * edge))


def _in_band(tones: Tones) -> Tones:
    """Without the outer tones that the pulse leaves empty, so that a tap is about a resolution."""
    middle = tones.size // 2
    half = max(int(np.abs(np.flatnonzero(np.abs(tones.weights) > _EMPTY) - middle).max()) + 1, 4)
    kept = slice(middle - half, middle + half)
    return (
        replace(tones, values=tones.values[:, kept], weights=tones.weights[kept]) if half < middle else tones
    )


def likely_pulses(tones: Tones) -> list[Tones]:
    """`tones` with each pulse that is worth a try, the likeliest first."""
    powers = np.abs(tones.values) ** 2
    mean = (powers / powers.mean(axis=1, keepdims=True).clip(1e-300)).mean(axis=0)
    if (empty := mean < 1e-9).sum() > 1:  # they are the transform of a frequency response with null tones
        return [_in_band(replace(tones, weights=(~empty).astype(complex)))]
    seen, bank = _banded(mean), _bank(tones.size)
    seen += _SKIRT * np.quantile(seen, 0.95)
    floor = min(float(np.quantile(seen, 0.1)), 0.3)
    models = bank / bank.mean(axis=2, keepdims=True) * (1 - floor) + floor
    costs = (np.log(models) + seen / models).sum(axis=2)  # Whittle's likelihood
    best = dict.fromkeys([*np.argsort(costs.min(axis=1))[:_TRIED].tolist(), 0])
    found = [_amplitudes(_frequencies(tones.size), each, _WIDTHS[costs[each].argmin()]) for each in best]
    pulses = [*found, _causal(found[0]), np.ones(tones.size)]
    return [replace(tones, weights=each.astype(complex)) for each in pulses]


def softened(tones: Tones) -> Tones:
    """With a sharp band edge tapered, in the values and the pulse alike.

    Such a pulse rings for long, so a slight error in its width, or taps that were cut off, would pass for early
    paths. Both lie at the edge.
    """
    amplitudes = np.abs(tones.weights)
    if np.sum((amplitudes > 0.1) & (amplitudes < 0.9)) > _SHARP * (inside := np.sum(amplitudes > 0.5)):
        return _in_band(tones)
    taper = _amplitudes(
        _frequencies(tones.size), _ROLL_OFFS.index(_SOFT), 0.98 * inside / tones.size / (1 + _SOFT)
    )
    return _in_band(replace(tones, values=tones.values * taper, weights=tones.weights * taper))
