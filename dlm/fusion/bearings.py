"""How well a source in each direction explains a link, once its mount's errors and its echoes are allowed for."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from dlm import priors
from dlm.base.arrays import Floats, Ints
from dlm.evidence.direction import AZIMUTHS, ELEVATIONS, STEPS, Direction
from dlm.fusion.setting import Setting
from dlm.kernels.posterior.bearings import TURNS
from dlm.kernels.posterior.field import COLUMNS, DELAY, DIRECT, VALUE, Field

BearingLaw = tuple[
    tuple[float, float], ...
]  # chances and standard deviations in degrees; the rest is any direction
_NODES, _ORDERS = np.arange(TURNS * STEPS + 1), np.arange(STEPS // 2 + 1)
_STEEPNESS = np.linspace(-1, 1, 241)
_STEEP_ELEVATIONS = np.arctan2(_STEEPNESS, 1 - np.abs(_STEEPNESS))
_CHANGED_SCALE = 6.0  # of a learned law, for a window that errs by more
_INFORMATIVE = 5.0  # the peak of w from which a direction counts as a measurement


class Bearing(NamedTuple):
    """Likelihoods at `AZIMUTHS`, over that of a path from anywhere."""

    direct: Floats  # w at one elevation or over the likely ones, scaled to a mean of 1
    rough: Floats  # w̃, for an echo from the source's side
    cones: Floats  # w for each ring of elevations
    rings: Ints  # the ring of each of `ELEVATIONS`

    def ring_at(self, elevations: ArrayLike) -> Ints:
        return np.asarray(self.rings[np.searchsorted((ELEVATIONS[1:] + ELEVATIONS[:-1]) / 2, elevations)])

    def seen_at(self, elevation: float) -> "Bearing":
        """A line of antennas measures only the angle to itself, so its azimuth depends on the elevation."""
        cone = self.cones[self.ring_at(elevation)]
        return self._replace(direct=cone / cone.mean())

    @property
    def informative(self) -> bool:
        return bool(self.direct.max() > _INFORMATIVE)

    def at(self, azimuth: float) -> float:
        return float(self.direct[round(azimuth / AZIMUTHS[1]) % STEPS])

    def peak(self, near: float) -> tuple[float, float]:
        """The likeliest azimuth, or of several alike the one nearest `near`, and half of its 95% interval."""
        peaks = self.direct >= np.maximum(np.roll(self.direct, 1), np.roll(self.direct, -1))
        index = int((peaks * self.direct * (1 + 0.2 * np.cos(AZIMUTHS - near))).argmax())
        about = np.roll(self.direct, STEPS // 2 - index)
        before, at, after = about[STEPS // 2 - 1 : STEPS // 2 + 2]
        shift = (after - before) / (2 * (2 * at - before - after) + 1e-9)
        about = about - about.min()
        held = np.cumsum(about[STEPS // 2 :][: STEPS // 4] + about[STEPS // 2 - 1 :: -1][: STEPS // 4])
        error = (np.searchsorted(held, 0.95 * held[-1]) + 1) * AZIMUTHS[1] if self.informative else math.pi
        return float((index + shift) * AZIMUTHS[1]), float(error)


def bearing_laws(setting: Setting) -> dict[BearingLaw, float]:
    """Those to try, with their chances."""
    directions = [link.direction for link in setting.links if link.direction]
    if not directions:
        return {}
    if setting.learned and (own := setting.learned.bearings_deg):
        return {own: 1.0, tuple((chance, _CHANGED_SCALE * error) for chance, error in own): priors.CHANGED}
    usual = priors.BEARINGS.errors_deg
    scales = (1.0,) if all(each.error_known for each in directions) else priors.BEARINGS.unstated_scales
    return {tuple((chance, scale * error) for chance, error in usual): 1 / len(scales) for scale in scales}


@lru_cache(maxsize=64)
def _blurs(law: BearingLaw) -> Floats:
    """The transforms of the densities that turn p(what was received | azimuth) into w and w̃."""
    chances, errors_deg = np.array(law).T
    normal = np.exp(-0.5 * (np.radians(errors_deg)[:, None] * _ORDERS) ** 2)
    laplace = 1 / (1 + (np.radians(priors.BEARINGS.echoes_deg)[:, None] * _ORDERS) ** 2)
    return np.array([chances @ normal, laplace.mean(axis=0)])


def bearing_of(direction: Direction, law: BearingLaw = priors.BEARINGS.errors_deg) -> Bearing:
    spectra = fft.rfft(np.vstack([direction.overall, direction.overall, direction.cones]))
    blurs = _blurs(law)[[0, 1, *[0] * len(direction.cones)]]
    # The chances that the blurs leave over belong to any direction.
    blurred = fft.irfft(spectra * np.exp(1j * direction.turn * _ORDERS) * blurs, STEPS) + 1 - blurs[:, :1]
    blurred = np.maximum(blurred, 1e-3)
    return Bearing(blurred[0], blurred[1], blurred[2:], direction.rings)


def with_bearings(field: Field, bearings: Sequence[Mapping[int, Bearing]]) -> Field:
    """`bearings` are by law, and then by link."""
    each = [one for by_link in bearings for one in by_link.values()]
    rows = np.full((len(bearings), len(field.layout.sensors)), -1)
    rows[:, list(bearings[0])] = np.arange(len(each)).reshape(len(bearings), -1)
    tables = np.empty((len(each), len(_NODES), COLUMNS))
    values = np.array([(one.cones.max(axis=0), one.rough) for one in each])[..., _NODES % STEPS]
    integrals = np.cumsum(values, axis=-1) - values / 2
    tables[..., DELAY] = _NODES
    for index, column in enumerate((VALUE, DIRECT)):
        tables[..., column], tables[..., column + 1] = values[:, index], integrals[:, index]
    cones = np.zeros((len(each), max(len(one.cones) for one in each) + 1, STEPS + 1))
    for sums, one in zip(cones, each, strict=True):
        sums[1 : len(one.cones) + 1, 1:] = one.cones.cumsum(axis=0).cumsum(axis=1)
    rings = np.array([one.ring_at(_STEEP_ELEVATIONS) for one in each])
    return field._replace(bearings=tables, bearing_rows=rows, cones=cones, rings=rings)
