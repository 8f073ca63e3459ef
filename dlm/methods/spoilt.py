"""Windows of known waveforms that no fit of paths can explain: a step of gain, or a second packet."""

import math
from collections.abc import Iterator

import numpy as np

from dlm.base.arrays import Complexes
from dlm.frontend.offset_scan import scan_offsets
from dlm.frontend.stage1 import list_paths
from dlm.methods.identity import has_second_set
from dlm.methods.problem import Estimate, Problem
from dlm.model import causes
from dlm.model.result import Location

_ROWS = 8  # that are looked at
_SHORTEST = 16  # samples on either side of a step
_STEP_ODDS, _LEAST_STEP_DB = 22.0, 3.0  # the first in ln likelihood
_EITHER_SIDE = 0.08  # of the waveform's energy, before a step and after it
_LEAST_VACANT = 0.15  # of the band
_VACANT = 0.02  # of the waveforms' mean density: what lies below is the receiver's own noise
_SECOND_SHARE = 0.1  # of what the paths leave, that a second packet explains
_WIDE = 2.0  # resolutions that an ellipse reaches
_MOST_CELLS = 1 << 22  # lags times offsets


def _left(problem: Problem, row: int) -> Complexes:
    window = problem.channels.window
    paths = list_paths(window, row, problem.channels.paths[row])
    return np.asarray(
        window.samples[row] - paths.signal(window.tables, window.starts_s[row], window.sensors[row])
    )


def _noise_step(problem: Problem, row: int) -> tuple[int, float] | None:
    """Where the noise changes, and by what ratio. Only the part of the band that no waveform fills shows that."""
    powers = problem.posted.tables.band_powers
    vacant, count = powers < _VACANT * powers.mean(), len(powers)
    if count < 4 * _SHORTEST or vacant.mean() < _LEAST_VACANT:
        return None
    energies = np.abs(np.fft.ifft(np.fft.fft(_left(problem, row)) * vacant)) ** 2
    energies = np.minimum(energies, np.quantile(energies, 0.97)) + 1e-300  # the step itself clicks
    splits = np.arange(_SHORTEST, count - _SHORTEST)
    sums = np.cumsum(energies)[splits - 1]
    before, after = sums / splits, np.abs(energies.sum() - sums) / (count - splits) + 1e-300
    odds = count * math.log(energies.mean()) - splits * np.log(before) - (count - splits) * np.log(after)
    at = int(odds.argmax())
    return (
        (int(splits[at]), float(after[at] / before[at]))
        if odds[at] * math.sqrt(vacant.mean()) > _STEP_ODDS
        else None
    )


def _step_db(problem: Problem, row: int) -> float | None:
    """A gain control changes the signal by as much as the noise. Echoes and clipping change only what is left."""
    window = problem.channels.window
    paths = list_paths(window, row, problem.channels.paths[row])
    if not len(paths.sources) or (step := _noise_step(problem, row)) is None:
        return None
    strongest = int(np.abs(paths.amplitudes).argmax())
    atom = window.atoms(row, int(paths.sources[strongest]), paths.delays_s[[strongest]])[:, 0]
    sent, got = (np.add.reduceat(np.abs(each) ** 2, [0, step[0]]) for each in (atom, window.samples[row]))
    if sent.min() < _EITHER_SIDE * sent.sum() or not got.all():
        return None
    noise_db, signal_db = 10 * np.log10([step[1], got[1] / got[0] * sent[0] / sent[1]]).astype(float)
    alike = abs(signal_db) > _LEAST_STEP_DB and abs(noise_db - signal_db) < abs(noise_db) / 2
    return float(signal_db) if alike else None


def _has_second_packet(problem: Problem, row: int, source: int) -> bool:
    """Whether what the paths leave holds the waveform again, outside the site's delays or on another carrier."""
    site, wave, left = problem.site, problem.posted.tables.waveforms[source], _left(problem, row)
    template = np.pad(wave.samples, len(left) * 7 // 8)
    most = max(2 * site.max_frequency_offset_hz / site.sample_rate_hz, 0.1 / len(left))
    if wave.periodic or len(template) < len(left) or len(template) * most * len(left) > _MOST_CELLS:
        return False
    scan = scan_offsets(left, template[None], most)
    peak = scan.powers.max() * problem.posted.tables.occupied_bins.mean()
    return bool(peak > max(scan.bar, _SECOND_SHARE**2 * len(left)))


def _is_poor(problem: Problem, source: int, place: Location) -> bool:
    resolution_m = problem.posted.tables.resolutions_s[source] * problem.site.propagation_speed_m_s
    return place.quality == "ambiguous" or bool(
        place.ellipse and place.ellipse.semi_major_m > _WIDE * resolution_m
    )


def _overlapping(problem: Problem, estimate: Estimate) -> Iterator[str]:
    rows = range(min(len(problem.sensor_ids), _ROWS // 2))
    for source, each in enumerate(estimate.locations):
        if not _is_poor(problem, source, each):
            continue
        beyond = sum(_has_second_packet(problem, row, source) for row in rows) > 1
        if beyond or (each.quality == "ambiguous" and has_second_set(problem, source)):
            yield each.source


def with_spoilers(problem: Problem, estimate: Estimate) -> Estimate:
    """Only a window with something wrong is searched, so that the others cost no more."""
    if not estimate.suspects and not any(_is_poor(problem, *each) for each in enumerate(estimate.locations)):
        return estimate
    if problem.site.trigger == "burst" and (sources := set(_overlapping(problem, estimate))):
        places = [
            each.doubted(causes.OVERLAP) if each.source in sources else each for each in estimate.locations
        ]
        return Estimate(places, estimate.convergence)
    rows = [row for row in range(len(problem.sensor_ids)) if not problem.dead[row]][:_ROWS]
    steps = {problem.sensor_ids[row]: step for row in rows if (step := _step_db(problem, row))}
    if not steps:
        return estimate
    suspects = {name: cause for name, cause in estimate.suspects.items() if cause != causes.RESPONSE}
    # Paths can imitate a step in a chirp, and then look like a filter's.
    misled = causes.RESPONSE in estimate.suspects.values()
    places = [
        each.doubted(causes.GAIN_STEP)
        if each.quality == "ambiguous" or (misled and each.quality == "fix")
        else each
        for each in estimate.locations
    ]
    return Estimate(
        places, estimate.convergence, suspects | {name: causes.gain_step(db) for name, db in steps.items()}
    )
