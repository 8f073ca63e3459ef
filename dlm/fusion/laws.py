"""The laws of a link's error to try in one window: the one that the site has learned, or those of `priors`."""

import math
import statistics
from functools import lru_cache

import numpy as np

from dlm import priors
from dlm.base.arrays import Floats
from dlm.fusion.setting import Setting
from dlm.geometry.state import EMISSION
from dlm.kernels.posterior.likelihood import Laws
from dlm.model.learned import ErrorLaw

EXCESS_ORDER = 4  # of the gamma density of a learned excess, whose standard deviation is then half its mean
_LN_PER_DB = math.log(10) / 10
_LEAST_LOG = math.log(0.02)  # of an environment's chance; the first is kept for the site's faults
_LOUD_SHARE = 0.2  # of the greatest power for its range: direct paths seldom differ by more
_FAINT_POWER = 4.0  # what a direct path is expected to have when no link has a solid one


@lru_cache(maxsize=256)
def _likely(diffuse: int, links: int, span_m: float) -> dict[priors.Environment, float]:
    each = priors.ENVIRONMENTS
    chances, sizes_m, shares = np.array([(one.chance, one.size_m, one.diffuse) for one in each]).T
    logs = np.log(chances / (1 + (span_m / sizes_m) ** 4))
    logs += diffuse * np.log(shares) + (links - diffuse) * np.log1p(-shares)
    logs -= np.logaddexp.reduce(logs)
    return {
        one: log for one, log in zip(each, logs.tolist(), strict=True) if log > _LEAST_LOG or one is each[0]
    }


def environments(setting: Setting) -> dict[priors.Environment, float]:
    """Those worth trying, with ln of their chances."""
    if setting.law:
        own, start = setting.law.surroundings, priors.STREETS
        around = start._replace(
            name="learned",
            unheard=own.unheard,
            aligned=own.aligned,
            path_loss_exponent=own.path_loss_exponent,
            direct_power=priors.Power(*own.direct_power_db, start.direct_power.share),
            echo_power=priors.Power(*own.echo_power_db, start.echo_power.share),
        )
        return {around: 0.0}
    resolved = sum(not math.isnan(link.solid_snr) for link in setting.links)
    if not resolved:
        return {each: math.log(chance) for each, chance in priors.UNSTATED.environments}
    return _likely(setting.evidence.diffuse_links, resolved, setting.span_m)


@lru_cache(maxsize=256)
def starting_laws(
    each: tuple[priors.Environment, ...], span_m: float, resolution_m: float, delays_m: float, crowded: float
) -> Laws:
    """For sensors `span_m` apart, whose paths may be up to `delays_m` long."""
    resolution_m, outliers, units = (
        min(resolution_m, priors.LONGEST_RESOLUTION_M),
        priors.OUTLIERS,
        (_LN_PER_DB, _LN_PER_DB, 1),
    )
    too_early = outliers.too_early + outliers.crowded * crowded
    return Laws(
        direct=np.array([[one.direct] for one in each]),
        direct_errors=np.zeros(1),
        passes=1 if resolution_m else 2,
        early=np.array([one.early * resolution_m for one in each]),
        late=np.array([one.late * resolution_m for one in each]),
        unheard=np.array([one.unheard for one in each]),
        excess_chances=np.array([(*one.echoes, too_early) for one in each]),
        excesses=span_m * np.array([*priors.ECHO_SPANS, -outliers.too_early_span]),
        orders=np.ones(len(priors.ECHO_SPANS) + 1, np.int64),
        floor=outliers.unrelated / delays_m,
        level_chances=np.array(priors.PATHS.first_levels),
        level_step=math.log(priors.PATHS.level_ratio),
        direct_power=np.array([one.direct_power for one in each]) * units,
        echo_power=np.array([one.echo_power for one in each]) * units,
        any_power=priors.ANY_POWER_DB * _LN_PER_DB,
    )


@lru_cache(maxsize=256)
def _learned_laws(law: ErrorLaw, around: priors.Environment, span_m: float, delays_m: float) -> Laws:
    """The near law and the far one. The last excess is the starting laws' outlier, which no windows rule out."""
    start, heard = starting_laws((around,) * 2, span_m, 0.0, delays_m, 0.0), 1 - around.unheard
    direct = np.array(law.direct_m).T
    excesses = np.reshape(
        [*law.late_m, *((near, far, -lead_m) for near, far, lead_m in law.early_m)], (-1, 3)
    ).T
    return start._replace(
        direct=np.ascontiguousarray(heard * direct[:2]),
        direct_errors=direct[2].copy(),
        excess_chances=np.ascontiguousarray(np.c_[heard * excesses[:2], [priors.OUTLIERS.too_early] * 2]),
        excesses=np.append(excesses[2], start.excesses[-1]),
        orders=np.array([EXCESS_ORDER] * excesses.shape[1] + [1]),
    )


def laws_of(setting: Setting, around: tuple[priors.Environment, ...]) -> Laws:
    evidence = setting.evidence
    delays_m = evidence.delays_m or 3 * setting.span_m
    if setting.law:
        return _learned_laws(setting.law, around[0], setting.span_m, delays_m)
    crowded = evidence.crowded if setting.errors_known else priors.UNSTATED.crowded
    return starting_laws(around, setting.span_m, evidence.resolution_m, delays_m, crowded)


def with_unsure_clock(laws: Laws) -> Laws:
    chances = laws.excess_chances.copy()
    chances[:, -1] = priors.UNSURE_CLOCK
    return laws._replace(excess_chances=chances)


def expected_powers(setting: Setting, around: tuple[priors.Environment, ...]) -> Floats:
    """Each direct path's SNR in each environment, as the other links predict it: (L, E). 0 if unmeasured."""
    snrs = np.array([link.solid_snr for link in setting.links])
    if not (measured := np.isfinite(snrs)).any():
        return np.zeros((len(snrs), len(around)))
    hint, powers = setting.evidence.hint, np.fmax(snrs, _FAINT_POWER)
    exponents = np.array([each.path_loss_exponent for each in around])
    losses = (_guessed_ranges_m(setting)[:, None] + setting.evidence.resolution_m / 2) ** exponents
    losses /= np.array([link.antennas for link in setting.links])[:, None]
    at_source = powers[:, None] * losses
    if hint and not setting.has_directions:
        rows = list(hint.direct) if len(hint.direct) >= 3 else np.argsort(powers)[-3:]
        levels = [statistics.median(column) for column in at_source[rows].T.tolist()]
    elif not setting.has_directions:  # a position needs three direct paths, and one echo may outshine them
        levels = np.median(np.sort(at_source[measured], axis=0)[-3:], axis=0).tolist()
    else:  # one direct path may be all there is, so only the loudest links for their ranges count
        heard = at_source[measured & (powers >= min(powers.max(), 2 * _FAINT_POWER))]
        levels = [statistics.median(each[each >= _LOUD_SHARE * each.max()].tolist()) for each in heard.T]
    return np.asarray(np.maximum(levels / losses, _FAINT_POWER) * measured[:, None])


def _guessed_ranges_m(setting: Setting) -> Floats:
    model, hint = setting.model, setting.evidence.hint
    solid_m = np.array([link.shift_m + link.solid_m for link in setting.links])
    first_heard = model.sensors[np.argsort(solid_m)[:3], :2]
    ranges_m = model.ranges_m(hint.point if hint else first_heard.mean(axis=0))
    if model.space.solves(EMISSION) or (hint and not setting.has_directions):
        return ranges_m
    return np.where(np.isnan(solid_m), ranges_m, np.abs(solid_m))
