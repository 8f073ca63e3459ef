"""What a track believes: a few rival places, each under every motion model, as a sum of Gaussians.

A state is a position and then a velocity, along two axes or three. Under model m it is driven by white
acceleration of density q_m:

    s ← F s,   P ← F P Fᵀ + Q,   F = [1 Δt; 0 1] ⊗ I,   Q = q_m [Δt³/3 Δt²/2; Δt²/2 Δt] ⊗ I,

and now and then the model changes (Blom and Bar-Shalom's interacting multiple models). A window splits each
place into one for each of its modes, by Kalman's update, and one for which the window is wrong. Places that
have become alike are merged, and the likeliest few are kept.
"""

import base64
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dlm.base.arrays import Floats

# The motion models are steady, turning and swerving. Chosen on walks through the cities, and on made-up vehicles.
ACCELERATIONS = 0.15, 1.0, 8.0  # over the site's `acceleration_m_s2`
MODEL_PROBABILITIES = 0.8, 0.18, 0.02
FIRST_MODEL_PROBABILITIES = 0.6, 0.3, 0.1  # of a new track
MODEL_DURATION_S = 10.0
MOST_PLACES = 4
_FAST = 0.02  # the probability that two fixes, too far apart for the site's `speed_m_s`, are both right
_ALIKE = 0.5  # Bhattacharyya's distance, within which two places are one
_NEGLIGIBLE = 1e-3
_TINY = 1e-200


class Gaussians(NamedTuple):
    weights: Floats  # (...,)
    means: Floats  # (..., D)
    covariances: Floats  # (..., D, D)


def merged(weights: Floats, means: Floats, covariances: Floats) -> Gaussians:
    """The Gaussians with the moments of each sum along the last axis of `weights`."""
    totals = weights.sum(axis=-1)
    shares = (weights / totals[..., None])[..., None, :]
    mean = shares @ means
    apart, size = means - mean, means.shape[-1]
    within = shares @ covariances.reshape(*covariances.shape[:-2], size * size)
    between = (apart.swapaxes(-1, -2) * shares) @ apart
    return Gaussians(totals, mean[..., 0, :], within.reshape(between.shape) + between)


class Motion(NamedTuple):
    """One step in time."""

    move: Floats  # F
    noises: Floats  # Q of each model
    changes: Floats  # [to, from]: the chance of each change of model

    def applied(self, states: Gaussians) -> Gaussians:
        weights, means, covariances = states
        return Gaussians(weights, means @ self.move.T, self.move @ covariances @ self.move.T + self.noises)


@lru_cache(maxsize=16)
def motion(step_s: float, acceleration_m_s2: float, axes: int) -> Motion:
    blocks = np.array([[[1, step_s], [0, 1]], [[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]]])
    move, noise = (blocks[:, :, None, :, None] * np.eye(axes)[:, None]).reshape(2, 2 * axes, 2 * axes)
    densities = (acceleration_m_s2 * np.array(ACCELERATIONS)) ** 2
    kept = math.exp(-step_s / MODEL_DURATION_S)
    changes = kept * np.eye(len(densities)) + (1 - kept) * np.array(MODEL_PROBABILITIES)[:, None]
    return Motion(move, densities[:, None, None] * noise, changes)


class Belief(NamedTuple):
    """`states` have the shape (places, models), the likeliest place first."""

    states: Gaussians
    correlated_error: (
        Floats  # the covariance of the error in position that recent windows share, and cannot show
    )

    @classmethod
    def of(cls, places: Gaussians) -> "Belief":
        """In `places`, with nothing known of the model."""
        models, axes = np.array(FIRST_MODEL_PROBABILITIES), places.means.shape[1] // 2
        weights = np.outer(places.weights / places.weights.sum(), models)
        means, covariances = (each[:, None].repeat(len(models), axis=1) for each in places[1:])
        return cls(Gaussians(weights, means, covariances), np.zeros((axes, axes)))

    @classmethod
    def at_rest(cls, modes: Gaussians, speed_m_s: float) -> "Belief":
        """What one window gives."""
        count, axes = modes.means.shape
        covariances = np.tile(speed_m_s**2 * np.eye(2 * axes), (count, 1, 1))
        covariances[:, :axes, :axes] = modes.covariances
        return cls.of(Gaussians(modes.weights, np.hstack([modes.means, 0 * modes.means]), covariances))

    def or_come_from(self, earlier: "Belief", step_s: float) -> "Belief":
        """With one more place: the likeliest, moving as fast as it must have to come from `earlier`."""
        weights, means, covariances = places = merged(*self.states)
        (start, spread), level = earlier.moments(), slice(len(self.correlated_error))
        velocity = slice(level.stop, None)
        mean, covariance = means[0].copy(), covariances[0].copy()
        mean[velocity] = (mean - start)[level] / step_s
        covariance[velocity, velocity] += (covariance + spread)[level, level] / step_s**2
        fast = Gaussians(_FAST * weights[:1], mean[None], covariance[None])
        return self._replace(
            states=self.of(Gaussians(*map(np.concatenate, zip(places, fast, strict=True)))).states
        )

    def moments(self) -> tuple[Floats, Floats]:
        """The likeliest place's state, and the second moment of all about it. A mean of rivals would be neither."""
        weights, means, covariances = merged(*self.states)
        if len(weights) == 1:
            return means[0], covariances[0]
        apart = means - means[0]
        return means[0], (covariances.T @ weights).T + (apart.T * weights) @ apart

    def _mixed(self, step: Motion) -> Gaussians:
        """By the model of the coming step."""
        weights, means, covariances = self.states
        return merged(weights[:, None] * step.changes + _TINY, means[:, None], covariances[:, None])

    def predicted(self, step: Motion) -> "Belief":
        return Belief(step.applied(self._mixed(step)), self.correlated_error)

    def updated(self, modes: Gaussians, doubt: float) -> tuple["Belief", float, Floats]:
        """Also the chance that the source was at one of the `modes`, and the covariance of those that fit.

        `doubt` is the likelihood of a source that is at none of them, over that of one just where expected.
        So a mode counts by its share and its distance, and gains nothing by being sharp: an echo's is as sharp.
        """
        weights, means, covariances = self.states
        axes = len(self.correlated_error)
        rows, noises = covariances[:, None, :, :axes], modes.covariances[:, None]  # HP and R
        spreads = rows[..., :axes] + noises  # (places, modes, models, axes, axes)
        errors = (modes.means[:, None] - means[:, None, :, :axes])[..., None, :]
        inverses, logs = np.linalg.inv(spreads), np.linalg.slogdet(spreads)[1]
        squares = np.abs((errors @ inverses * errors).sum(axis=(-1, -2)))
        logs -= (logs * weights[:, None]).sum(axis=(0, 2))[:, None]
        fits = np.exp((squares + logs) / -2) * (modes.weights[:, None] * weights[:, None])
        gains = inverses @ rows
        after = covariances[:, None] - rows.swapaxes(-1, -2) @ gains
        after[..., :axes, :] = noises @ gains  # the same, without the cancellation
        after[..., :axes] = after[..., :axes, :].swapaxes(-1, -2)

        def with_miss(hits: Floats, miss: Floats) -> Floats:
            return np.concatenate([hits, miss[:, None]], axis=1).reshape(-1, *miss.shape[1:])

        by_mode = fits.sum(axis=(0, 2)) + _TINY
        fit = float(by_mode.sum())
        children = Gaussians(
            with_miss(fits, doubt * weights) / (fit + doubt) + _TINY,
            with_miss(means[:, None] + (errors @ gains)[..., 0, :], means),
            with_miss((after + after.swapaxes(-1, -2)) / 2, covariances),
        )
        return (
            Belief(_reduced(children), self.correlated_error),
            fit / (fit + doubt),
            modes.covariances.T @ by_mode / fit,
        )

    def smoothed(self, step: Motion, later: Gaussians) -> Gaussians:
        """The chance of each model and the state's moments, given those of one `step` later.

        Each Gaussian takes Rauch, Tung and Striebel's step, G = P Fᵀ P̄⁻¹, s += G (s' − s̄), P += G (P' − P̄) Gᵀ,
        and is weighed by how well it foresaw s'. So the future, too, settles which place it was.
        """
        now, (models, mean, covariance) = self._mixed(step), later
        ahead, size = step.applied(now), len(mean)
        apart, spreads = (mean - ahead.means)[..., None], ahead.covariances + covariance
        misfits = (apart * np.linalg.solve(spreads, apart)).sum(axis=(-1, -2)) + np.linalg.slogdet(spreads)[1]
        gains = np.linalg.solve(ahead.covariances, step.move @ now.covariances).swapaxes(-1, -2)
        covariances = now.covariances + gains @ (covariance - ahead.covariances) @ gains.swapaxes(-1, -2)
        weights = now.weights * np.exp((misfits.min(axis=0) - misfits) / 2)
        _, mean, covariance = merged(
            (weights / weights.sum(axis=0) * models).ravel(),
            (now.means + (gains @ apart)[..., 0]).reshape(-1, size),
            covariances.reshape(-1, size, size),
        )
        changes = step.changes * self.states.weights.sum(axis=0) + _TINY
        return Gaussians(models / changes.sum(axis=1) @ changes, mean, covariance)

    def to_list(self) -> list[Any]:
        """The shape, and every number's eight bytes in base64."""
        numbers = np.concatenate([each.ravel() for each in (*self.states, self.correlated_error)])
        return [*self.states.means.shape, base64.b64encode(numbers.astype("<f8").tobytes()).decode()]

    @classmethod
    def from_list(cls, values: list[Any]) -> "Belief":
        *shape, size, text = values
        ends = np.cumsum(math.prod(shape) * size ** np.arange(3))
        weights, means, covariances, correlated_error = np.split(
            np.frombuffer(base64.b64decode(text), "<f8"), ends
        )
        states = Gaussians(
            weights.reshape(shape), means.reshape(*shape, size), covariances.reshape(*shape, size, size)
        )
        return cls(states, correlated_error.reshape(size // 2, size // 2))


def _reduced(children: Gaussians) -> Gaussians:
    """The likeliest places, each merged with its like."""
    masses = children.weights.sum(axis=1)
    order = np.argsort(-masses)[: min(max(np.count_nonzero(masses > _NEGLIGIBLE), 1), 4 * MOST_PLACES)]
    weights, means, covariances = (each[order] for each in children)
    if len(order) == 1:
        return Gaussians(weights / weights.sum(), means, covariances)
    axes = means.shape[-1] // 2
    alike = (_distances(merged(weights, means[..., :axes], covariances[..., :axes, :axes])) < _ALIKE).tolist()
    leaders: list[int] = []
    members = np.zeros((MOST_PLACES, 1, len(order)))
    for child, likes in enumerate(alike):
        group = next((index for index, leader in enumerate(leaders) if likes[leader]), len(leaders))
        if group < MOST_PLACES:
            leaders += [child] * (group == len(leaders))
            members[group, 0, child] = 1
    weights, means, covariances = merged(
        members[: len(leaders)] * weights.T, means.swapaxes(0, 1), covariances.swapaxes(0, 1)
    )
    ranks = np.argsort(-weights.sum(axis=1))
    return Gaussians(weights[ranks] / weights.sum(), means[ranks], covariances[ranks])


def _distances(places: Gaussians) -> Floats:
    """Bhattacharyya's, between each pair."""
    shared = (places.covariances[:, None] + places.covariances) / 2
    apart = (places.means[:, None] - places.means)[..., None]
    logs = np.linalg.slogdet(shared)[1]
    squares = (apart * np.linalg.solve(shared, apart)).sum(axis=(-1, -2))
    return np.asarray(squares / 8 + logs / 2 - (logs.diagonal()[:, None] + logs.diagonal()) / 4)
