"""Whether a delay can be read from each waveform, and whether the waveforms can be told apart.

Both rest on ρ_pq(τ) = |∫ s_p(t)·s̄_q(t − τ) dt| / (‖s_p‖·‖s_q‖), over a period or over the whole burst.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dlm.waveforms.sampled import SampledWaveform

ALIKE = 0.95  # the ρ from which two copies count as the same
_DIP = 0.03  # how far ρ must fall between two peaks for them to be two
_STEPS = 4  # lags a sample at least, so that a peak between two of them loses under 3%
_CHUNK_LAGS = 1 << 20
# The service checks sites that come from the network, so what lies beyond these bounds is trusted.
_MOST_SAMPLES = 1 << 18  # rendered, over all waveforms
_AWKWARD = 4  # how much more a sample costs in an FFT whose length has a large prime factor
_GROUP_SAMPLES = 1 << 20
_MOST_LAGS = 1 << 22
_CLOSE_LOOK_LAGS = 1 << 12  # the least that examining the peaks of one pair costs

Spectra = NDArray[np.complex64]


def affordable(sizes: Sequence[int]) -> list[int]:
    """Indices of the waveforms, of `sizes` samples, that there is time to render and check: the cheapest."""
    costs = np.array([size if fft.next_fast_len(size) == size else _AWKWARD * size for size in sizes])
    order = np.argsort(costs, kind="stable")
    return sorted(order[np.cumsum(costs[order]) <= _MOST_SAMPLES].tolist())


def check_waveforms(waveforms: Sequence[SampledWaveform], ids: Sequence[str], max_delay_s: float) -> None:
    """Raise `ValueError`, with the reason, if a waveform is ambiguous or two cannot be told apart."""
    budget = _MOST_LAGS
    for group in _comparable(waveforms):
        members = [waveforms[index] for index in group]
        spectra = _spectra(members)
        size = spectra.shape[1]
        lags = fft.next_fast_len(_STEPS * size, real=True)
        step_s = size / lags / members[0].sample_rate_hz
        reach = max_delay_s / step_s - 0.5  # a peak at max_delay_s itself confuses only its two ends
        first, second = (indices[: budget // lags] for indices in _candidates(spectra))
        spare = budget
        for p, q, rho in _correlations(spectra, first, second, lags):
            if p == q:
                _check_alone(ids[group[p]], rho, members[p].periodic, reach, step_s)
            elif _at_once(members[p], members[q]):
                names = " and ".join(repr(ids[index]) for index in sorted((group[p], group[q])))
                _check_pair(names, rho, members[p], members[q], reach, step_s)
            spare -= max(lags, _CLOSE_LOOK_LAGS)
            if spare <= 0:
                return
        budget = min(spare, budget - lags * len(first))
        if budget <= 0:
            return


def _at_once(one: SampledWaveform, other: SampledWaveform) -> bool:
    return one.turn is None or other.turn is None or one.turn.meets(other.turn)


def _signed(lags: NDArray[np.number], size: int) -> NDArray[np.float64]:
    return np.asarray((lags + size / 2) % size - size / 2)


def _comparable(waveforms: Sequence[SampledWaveform]) -> list[list[int]]:
    """Indices of waveforms that could be copies of each other, the longest of each group first."""
    groups: list[list[int]] = []
    for index in sorted(range(len(waveforms)), key=lambda index: -len(waveforms[index].samples)):
        wave = waveforms[index]
        for group in groups:
            longest = waveforms[group[0]]
            if (
                longest.periodic == wave.periodic
                and len(longest.samples) <= max(8 * len(wave.samples), 4096)
                and (len(group) + 1) * len(longest.samples) <= _GROUP_SAMPLES
                and not (wave.periodic and len(longest.samples) % len(wave.samples))
            ):
                group.append(index)
                break
        else:
            groups.append([index])
    return groups


def _spectra(members: Sequence[SampledWaveform]) -> Spectra:
    """Unit-norm DFTs of one length: of whole periods, or of bursts padded so that lags do not wrap."""
    size = len(members[0].samples)
    if members[0].periodic:
        spectra = np.fft.fft([np.tile(wave.samples, size // len(wave.samples)) for wave in members])
    else:
        spectra = np.array([np.fft.fft(wave.samples, fft.next_fast_len(2 * size + 16)) for wave in members])
    return np.asarray(spectra / np.linalg.norm(spectra, axis=1, keepdims=True), np.complex64)


def _candidates(spectra: Spectra) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each waveform with itself, then the pairs whose spectra overlap enough for ρ to reach `ALIKE`."""
    magnitudes = np.abs(spectra)
    first, second = np.nonzero(np.triu(magnitudes @ magnitudes.T >= ALIKE))
    order = np.argsort(second - first, kind="stable")
    return first[order], second[order]


def _correlations(
    spectra: Spectra, first: NDArray[np.intp], second: NDArray[np.intp], lags: int
) -> Iterator[tuple[int, int, NDArray[np.float32]]]:
    """ρ at every lag, for those of the pairs that reach `ALIKE`."""
    size = spectra.shape[1]
    rows, positive = max(1, _CHUNK_LAGS // lags), (size + 1) // 2
    for at in range(0, len(first), rows):
        p, q = first[at : at + rows], second[at : at + rows]
        products = spectra[p] * spectra[q].conj()
        padded = np.zeros((len(p), lags), np.complex64)
        padded[:, :positive] = products[:, :positive]
        padded[:, lags - size + positive :] = products[:, positive:]
        rho = np.abs(fft.ifft(padded, norm="forward", overwrite_x=True))
        for row in np.flatnonzero(rho.max(axis=1) >= ALIKE):
            yield int(p[row]), int(q[row]), rho[row]


def _check_alone(source: str, rho: NDArray[np.float32], periodic: bool, reach: float, step_s: float) -> None:
    if rho.min() > 1 - _DIP:
        raise ValueError(
            f"the waveform of {source!r} is ambiguous: it is a plain tone, which looks the same at every "
            "delay within max_delay_s; a delay needs bandwidth"
        )
    rho = np.concatenate([rho, rho[:2]]) if periodic else rho[: len(rho) // 2]
    rho = rho[: max(int(reach), 0) + 2]
    again = (rho >= ALIKE) & (rho >= np.minimum.accumulate(rho) + _DIP)
    peaks = np.flatnonzero(again[:-1] & (rho[:-1] >= rho[1:]))
    if len(peaks):
        raise ValueError(
            f"the waveform of {source!r} is ambiguous within max_delay_s: it repeats after "
            f"{peaks[0] * step_s:.4g} s, so paths that far apart look the same; lower max_delay_s below "
            "that, or use a longer period (for SRS, a smaller comb)"
        )


def _check_pair(
    names: str,
    rho: NDArray[np.float32],
    one: SampledWaveform,
    other: SampledWaveform,
    reach: float,
    step_s: float,
) -> None:
    peaks = np.flatnonzero((rho >= ALIKE) & (rho >= np.roll(rho, 1)) & (rho >= np.roll(rho, -1)))
    offset = (one.start_s - other.start_s) / step_s
    apart = np.abs(_signed(peaks + offset, len(rho)) if one.periodic else _signed(peaks, len(rho)) + offset)
    if len(peaks) and apart.min() < reach:
        raise ValueError(_too_alike(names, float(rho[peaks[apart.argmin()]]), apart.min() * step_s))


def _too_alike(names: str, rho: float, apart_s: float) -> str:
    if apart_s == 0:
        return (
            f"{names} cannot be told apart: their waveforms are the same (correlation {rho:.2f}); "
            "give each its own seed, root, sequence_id or comb_offset, or if handsets take turns, their "
            "period_slots and offset_slots"
        )
    return (
        f"{names} cannot be told apart: one's waveform is the other's delayed by {apart_s:.4g} s "
        f"(correlation {rho:.2f}), which is within max_delay_s; lower max_delay_s below that, "
        "or set their cyclic shifts further apart"
    )
