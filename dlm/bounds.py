"""The Cramér–Rao bound on a source's position: the best that an unbiased estimator can do with the site.

Each direct path has an unknown complex amplitude. Reflections and other sources are taken as known or absent,
so in multipath the bound is optimistic. So it is with antennas, whose phases and headings are taken as exact.
"""

import numpy as np
from numpy.typing import ArrayLike

from dlm.base.arrays import Floats
from dlm.errors import OptionError
from dlm.geometry.state import AXES, EMISSION, Z
from dlm.model.site import Site

_DELAYS = 65  # at which the waveform's information is computed; it is interpolated between them
_STEP_SAMPLES = 1e-3
_SINGULAR = 1e-10


def delay_information(site: Site, delays_s: ArrayLike, source: int = 0) -> Floats:
    """Fisher information of a delay at unit SNR, in 1/s²: 2·(‖ṡ‖² − |sᴴṡ|²/‖s‖²) / ‖s‖² over the window.

    This is 8π²β² for an rms bandwidth β, and zero for a path that the site does not receive.
    """
    waveform, step_s = site.waveforms()[source], _STEP_SAMPLES / site.sample_rate_hz
    knots_s = np.linspace(0, site.max_delay_s, _DELAYS)
    early, signal, late = (waveform.delayed(knots_s + k * step_s, site.window_samples) for k in (-1, 0, 1))
    slope = (late - early) / (2 * step_s)
    energy = np.linalg.norm(signal, axis=1) ** 2
    energy[energy <= 1e-6 * energy.max()] = np.inf
    along = np.abs((signal.conj() * slope).sum(axis=1)) ** 2 / energy
    information = 2 * np.maximum(np.linalg.norm(slope, axis=1) ** 2 - along, 0) / energy
    if site.measurement_model().space.solves(EMISSION):  # only the waveform's typical value is known
        return np.full(np.shape(delays_s), np.median(information))
    return np.asarray(np.interp(np.asarray(delays_s, float), knots_s, information, right=0.0))


def _direction_information(site: Site, places: Floats, strengths: Floats) -> Floats:
    """2·snr·Σ_a ∇φ_a·∇φ_aᵀ over the unknown axes, for the antennas' phases φ_a about their mean."""
    model = site.measurement_model()
    states = model.space.at(places)
    rays = states[..., None, :EMISSION] - model.sensors
    ranges_m = np.maximum(model.ranges_m(states), 1e-6)[..., None, None]
    across = (np.eye(EMISSION) - rays[..., None] * rays[..., None, :] / ranges_m**2) / ranges_m
    apart = [
        array.offsets - array.offsets.mean(axis=0) if array else np.zeros((1, 3)) for array in site.arrays()
    ]
    spreads = np.array([8 * np.pi**2 * each.T @ each for each in apart])
    information = np.zeros((*places.shape[:-1], AXES, AXES))
    information[..., :EMISSION, :EMISSION] = (strengths[..., None, None] * across @ spreads @ across).sum(
        axis=-3
    )
    return information[..., model.space.free[:, None], model.space.free]


def position_bound(
    site: Site, points: ArrayLike, snr: ArrayLike, los: ArrayLike | None = None, source: int = 0
) -> Floats:
    """The least covariance of x and y at `points` (..., 2), in m²: shape (..., 2, 2).

    `snr` is each direct path's energy in the window over the noise variance, |α|²·‖s‖²/σ², not in dB. It and
    `los` broadcast to (..., sensors). With g_l the gradient of the delay and w_l = snr_l times
    `delay_information`, the bound is the part of (Σ_l w_l·g_l·g_lᵀ)⁻¹ that belongs to x and y; g_l runs
    over all that the site leaves unknown. Where the paths cannot fix the position, every entry is infinite.

    At a sensor with antennas `snr` is that of each one, and the phases across them add their information.
    """
    places = np.asarray(points, float)
    if places.shape[-1:] != (2,):
        raise OptionError(f"points: expected shape (..., 2), got {places.shape}")
    delays_s = site.direct_delays_s(places)
    try:
        strengths = np.broadcast_to(np.where(True if los is None else los, snr, 0.0), delays_s.shape)
    except ValueError:
        raise OptionError(f"snr and los: expected shapes that broadcast to {delays_s.shape}") from None
    if not (np.isfinite(strengths) & (strengths >= 0)).all():
        raise OptionError("snr: must be finite and not negative; it is a ratio, not in dB")
    weights = (strengths * delay_information(site, delays_s, source))[..., None]
    model = site.measurement_model()
    gradients = model.linearize(model.space.at(places))[1] / site.propagation_speed_m_s
    antennas = np.array([len(sensor.antennas or [()]) for sensor in site.sensors])[:, None]
    fisher = (antennas * weights * gradients).swapaxes(-1, -2) @ gradients
    if site.has_arrays:
        fisher += _direction_information(site, places, strengths * (weights[..., 0] > 0))
    level, others = fisher[..., :Z, :Z], fisher[..., Z:, :Z]
    scale = np.trace(level, axis1=-2, axis2=-1)
    if others.size:
        level = level - others.swapaxes(-1, -2) @ np.linalg.pinv(fisher[..., Z:, Z:]) @ others
    fixable = np.linalg.det(level) > _SINGULAR * scale**2
    bound = np.full(level.shape, np.inf)
    bound[fixable] = np.linalg.inv(level[fixable])
    return bound


def rms_bound_m(
    site: Site, points: ArrayLike, snr: ArrayLike, los: ArrayLike | None = None, source: int = 0
) -> Floats:
    """The least RMS distance from the truth: the root of the trace of `position_bound`, shape (...)."""
    return np.asarray(np.sqrt(np.trace(position_bound(site, points, snr, los, source), axis1=-2, axis2=-1)))
