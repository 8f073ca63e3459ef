"""What is on the air throughout a block and would deafen a detector: a DC offset, spurs and carriers."""

import numpy as np
from scipy import fft

from dlm.base.arrays import Complexes, Floats

_PIECES = 128  # of a block, in which a line is measured
_MOST_LINES = 4
_LINE = 300.0  # times a typical bin's power; a fainter line adds little to the noise
_DEVIATIONS = 3.0


def without_steady(samples: Complexes, size: int, longest_piece: int) -> tuple[Complexes, Complexes]:
    """What is left, in single precision, and its DFT of `size` points.

    A line that is absent from any `longest_piece` samples is a burst's own, and stays. Zeros stand for dropped
    samples, and stay too.
    """
    count, dropped = len(samples), samples == 0
    piece = max(count // _PIECES, min(count, 32))
    left: Complexes = (samples - _level(*_pieces(samples, piece))).astype(np.complex64)
    for lines in range(_MOST_LINES + 1):
        left[dropped] = 0
        spectrum = fft.fft(left, size)
        if lines == _MOST_LINES or (cycles := _strongest(spectrum, left)) is None:
            break
        # The product of two short tones is much quicker than one long one.
        turns = (np.exp(2j * np.pi * cycles * np.arange(0, *each)) for each in ((count, piece), (piece,)))
        tone = np.outer(*turns).ravel()[:count]
        means, doubts = _pieces(left * tone.conj(), min(piece, longest_piece))
        level = _level(means, doubts)
        if not ((np.abs(means) + _DEVIATIONS * np.sqrt(doubts) > abs(level) / 2) | (doubts == 0)).all():
            break
        left -= level * tone
    return left, spectrum


def _strongest(spectrum: Complexes, samples: Complexes) -> float | None:
    """The frequency of the highest peak in cycles a sample, if it may be a line."""
    heights = np.abs(spectrum)
    peak = int(heights.argmax())
    if heights[peak] ** 2 <= _LINE * np.median(heights[:: max(len(heights) >> 10, 1)]) ** 2:
        return None
    if len(samples) < len(spectrum):  # the interpolation needs a DFT with no padding
        return _strongest(fft.fft(samples), samples)
    before, at, after = spectrum.take([peak - 1, peak, peak + 1], mode="wrap").tolist()
    bend = 2 * at - before - after
    return float(peak + ((before - after) / bend).real) / len(spectrum) if bend else None


def _pieces(samples: Complexes, size: int) -> tuple[Complexes, Floats]:
    """Each piece's mean, and the variance of that mean."""
    pieces = samples[: len(samples) // size * size].reshape(-1, size)
    means, parts = pieces.mean(axis=1), pieces.view(float)
    return means, np.maximum(np.einsum("ij,ij->i", parts, parts) / size - np.abs(means) ** 2, 0) / size


def _level(means: Complexes, doubts: Floats) -> complex:
    """A piece counts less the louder it is, or a strong burst would shift all the rest."""
    if not (varied := doubts > 0).any():
        return complex(means.mean())
    return complex(np.average(means[varied], weights=1 / doubts[varied]))
