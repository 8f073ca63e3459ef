"""What a source's links say of it: when each one's first path arrived, under each likely fidelity."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dlm import priors
from dlm.base.arrays import Complexes, Floats
from dlm.evidence import Arrival
from dlm.frontend.fidelity import Fits
from dlm.kernels.arrivals.arrival import ChainSettings, first_arrival
from dlm.kernels.arrivals.chain import ChainMoves
from dlm.kernels.paths.local import SOLID, Fitted


class Effort(NamedTuple):
    """The chain keeps `sets` sets of paths, `stride` steps apart."""

    sets: int
    stride: int
    least_chance: float  # of a fidelity, beside the likeliest, for its chains to be run


QUICK = Effort(sets=36, stride=28, least_chance=0.15)
THOROUGH = Effort(sets=72, stride=45, least_chance=0.01)
_FINEST_RESOLUTIONS = 1e-3
_ALIKE_NOISE = 4.0
_APART_RESOLUTIONS = 1.2
_PLAIN_SHARE = 3  # a plain link needs one in so many of the sets


class ArrivalSet(NamedTuple):
    """Every link's first arrival under one fidelity."""

    fidelity: int
    chance: float
    arrivals: list[Arrival]


@lru_cache(maxsize=256)
def chain_settings(finest: float, low: float, high: float) -> ChainSettings:
    """For a grid of delays from `low` to `high` that resolves `finest`, all in knots."""
    paths = priors.PATHS._replace(
        first_levels=np.array(priors.PATHS.first_levels),  # type: ignore[arg-type]
        later_levels=np.array(priors.PATHS.later_levels),  # type: ignore[arg-type]
    )
    return ChainSettings(
        **paths._asdict(), moves=ChainMoves(*priors.MOVES), finest=finest, low=low, high=high
    )


def leads_plainly(
    knots: Floats | list[float], amplitudes: Complexes | list[complex], resolution: float
) -> bool:
    """Whether the first of these paths is surely there, and clear of the next."""
    solid = len(knots) > 0 and abs(amplitudes[0]) ** 2 > 2 * SOLID
    return bool(solid and (len(knots) == 1 or knots[1] - knots[0] > _APART_RESOLUTIONS * resolution))


def is_plain(fitted: Fitted) -> bool:
    return leads_plainly(fitted.knots, fitted.amplitudes, fitted.link.resolution)


class FirstArrivals:
    """One source at every sensor of a window."""

    def __init__(self, fits: Fits, settings: ChainSettings) -> None:
        self.fits = fits
        if fits.chances[0] < priors.FLAWS.try_roughest:
            fits.try_roughest()
        finest = max(settings.finest, _FINEST_RESOLUTIONS * fits.of_link[0][0].fitted.link.resolution)
        self._settings = settings._replace(finest=finest)

    def arrival_sets(self, effort: Effort) -> list[ArrivalSet]:
        """From the most exact to the roughest. A link whose first path stays put is not weighed twice."""
        arrival_sets: list[ArrivalSet] = []
        chances, links = self.fits.chances.tolist(), self.fits.of_link
        for fidelity, chance in enumerate(chances):
            if chance < effort.least_chance * max(chances):
                continue
            last = arrival_sets[-1] if arrival_sets else None
            same = [
                last is not None and self._is_alike(row, last.fidelity, fidelity) for row in range(len(links))
            ]
            if last and all(same):
                arrival_sets[-1] = last._replace(chance=last.chance + chance)
                continue
            arrivals = [
                last.arrivals[row] if last and same[row] else self._weigh(fits[fidelity].fitted, effort)
                for row, fits in enumerate(links)
            ]
            arrival_sets.append(ArrivalSet(fidelity, chance, arrivals))
        return arrival_sets

    def _weigh(self, fitted: Fitted, effort: Effort) -> Arrival:
        sets = effort.sets // _PLAIN_SHARE if is_plain(fitted) else effort.sets
        return first_arrival(fitted, self._settings, sets, effort.stride)

    def _is_alike(self, row: int, finer: int, rougher: int) -> bool:
        fits = self.fits.of_link[row]
        moved = any(fit.gave_way for fit in fits[finer + 1 : rougher + 1])
        return not moved and fits[rougher].fitted.noise < _ALIKE_NOISE * fits[finer].fitted.noise
