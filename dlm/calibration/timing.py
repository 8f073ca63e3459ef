"""Find the sensor whose clock or position is wrong, by a likelihood ratio over recent windows.

A blocked path makes an arrival late by a different amount at each place. A wrong clock moves every arrival by
the same amount, and a position that is wrong by δ moves it by −u·δ, u being the direction to the source.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats
from dlm.calibration.residuals import ArrivalModel, Residuals, leave_one_out
from dlm.model.causes import duration
from dlm.model.site import Site

MIN_OBSERVATIONS = 20
_LEAST_FAULT = 0.25  # resolutions; anything smaller is within the bias that multipath leaves
_LEAST_EVIDENCE = 12.0  # the log of the likelihood ratio, in all
_LEAST_EVIDENCE_EACH = 0.12  # and for each observation, since no model of the channel is exact
_LEAST_CLEAN_SHARE = 0.7
_POSITION_ADVANTAGE = 12.0  # two free numbers fit a little better than one by chance alone
_TRIALS = 48
_REFITS = 4


@dataclass(frozen=True)
class TimingFault:
    kind: Literal["clock", "position"]
    reason: str
    evidence: float


@dataclass(frozen=True)
class Timing:
    residual_s: float | None = None
    spread_s: float | None = None
    fault: TimingFault | None = None


def judge_timing(site: Site, arrivals_s: Floats, guesses: Floats) -> list[Timing]:
    """For each sensor, from first arrivals (n, L), NaN where there is none, and rough positions (n, 2 or 3)."""
    speed = site.propagation_speed_m_s
    bandwidth_hz = math.sqrt(12) * min(waveform.rms_bandwidth_hz for waveform in site.waveforms())
    model = ArrivalModel(speed / max(bandwidth_hz, site.sample_rate_hz / site.window_samples))
    ranges_m = arrivals_s * speed
    verdicts = [Timing()] * len(site.sensors)
    while True:  # one faulty sensor makes the others look wrong, so it is set aside before they are judged
        found = leave_one_out(site.measurement_model(), ranges_m, guesses, model)
        timings = {sensor: _judge(residuals, model, speed) for sensor, residuals in found.items()}
        evidence = {sensor: timing.fault.evidence for sensor, timing in timings.items() if timing.fault}
        if not evidence:
            return [timings.get(sensor, verdict) for sensor, verdict in enumerate(verdicts)]
        worst = max(evidence, key=evidence.__getitem__)
        for sensor, timing in timings.items():
            verdicts[sensor] = timing if sensor == worst else replace(timing, fault=None)
        ranges_m[:, worst] = np.nan


def _judge(residuals: Residuals, model: ArrivalModel, speed_m_s: float) -> Timing:
    likeliest_m = residuals.late_m[np.arange(len(residuals.late_m)), residuals.weights.argmax(axis=1)]
    median_m = float(np.median(likeliest_m))
    spread_m = float(np.median(np.abs(likeliest_m - median_m)))
    fault = _fault(residuals, model, speed_m_s) if len(likeliest_m) >= MIN_OBSERVATIONS else None
    return Timing(median_m / speed_m_s, spread_m / speed_m_s, fault)


def _log_likelihood(residuals: Residuals, densities: Floats) -> Floats:
    return np.asarray(np.log((densities * residuals.weights).sum(axis=-1)).sum(axis=-1))


def _fault(residuals: Residuals, model: ArrivalModel, speed_m_s: float) -> TimingFault | None:
    late_m = residuals.late_m
    blocked = (model.reflected(late_m, scale) for scale in priors.SOUND_ARRIVALS.blocked_excesses)
    sound = [model.density(late_m), *blocked]
    innocent = float(_log_likelihood(residuals, np.array(sound)).max())
    (offset_m,), as_clock = _best_fit(residuals, np.ones((*late_m.shape, 1)), model)
    towards = np.broadcast_to(residuals.directions, (*late_m.shape, 2))
    shift_m, as_position = _best_fit(residuals, -towards, model)

    moved = as_position - _POSITION_ADVANTAGE > as_clock
    evidence = max(as_position - _POSITION_ADVANTAGE, as_clock) - innocent
    effect_m = -towards @ shift_m if moved else offset_m
    if evidence < max(_LEAST_EVIDENCE, _LEAST_EVIDENCE_EACH * len(late_m)):
        return None
    if np.sqrt(np.mean(effect_m**2)) < _LEAST_FAULT * model.resolution_m:
        return None
    # With one sensor to spare, a blocked path anywhere mimics a fault, so nearly every window must fit whole.
    whole = residuals.confirmed & (np.abs(late_m - effect_m) < 2 * model.sigma_m)
    if residuals.spare < 1.5 and (residuals.weights * whole).sum(axis=1).mean() < _LEAST_CLEAN_SHARE:
        return None
    if moved:
        reason = f"it seems to stand {shift_m[0]:+.1f} m in x and {shift_m[1]:+.1f} m in y from its position"
        return TimingFault("position", reason, evidence)
    reason = f"its arrivals are {duration(abs(offset_m) / speed_m_s)} {'late' if offset_m > 0 else 'early'}"
    if as_position > as_clock - _POSITION_ADVANTAGE:
        reason += (
            "; from the bearings seen so far, a wrong position or a fixed reflection would look the same"
        )
    return TimingFault("clock", reason, evidence)


def _best_fit(residuals: Residuals, design: Floats, model: ArrivalModel) -> tuple[Floats, float]:
    """The θ for which `late_m` − `design`·θ is likeliest, and that log-likelihood. `design` is (n, k, size).

    A few observations at a time propose a θ, and expectation–maximization refines the best.
    """
    late_m, size = residuals.late_m, design.shape[-1]
    rows = np.random.default_rng(0).integers(len(late_m), size=(_TRIALS, size))
    picked = rows, residuals.weights.argmax(axis=1)[rows]
    trials = (np.linalg.pinv(design[picked], rtol=0.05) @ late_m[picked][..., None])[..., 0]
    scores = _log_likelihood(residuals, model.density(late_m - np.einsum("nks,ts->tnk", design, trials)))
    theta = trials[scores.argmax()]
    for _ in range(_REFITS):
        left_m = late_m - design @ theta
        total = (residuals.weights * model.density(left_m)).sum(axis=1, keepdims=True)
        root = np.sqrt(residuals.weights * model.direct(left_m) / total)
        step = np.linalg.lstsq((design * root[..., None]).reshape(-1, size), (left_m * root).ravel(), 0.02)[0]
        theta = theta + step
    return theta, float(_log_likelihood(residuals, model.density(late_m - design @ theta)))
