"""The range error that a site's windows share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Floats
from dlm.fusion.posterior import Posterior

_LEAST_EVIDENCE = 3.0  # ln of the likelihood ratio, against the least error
# Of its best likelihood, which a window gives any error, so that no single one rules a value out.
_STRAY = 0.02
_STEPS = 60


class Curve(NamedTuple):
    """One source in one window. Errors well below its links' noise are all as likely as the least."""

    log_errors: Floats
    log_likelihoods: Floats

    def at(self, log_errors: Floats) -> Floats:
        """A window whose noise left it one error to try says nothing. Otherwise larger ones are ruled out."""
        beyond = np.log(_STRAY) if len(self.log_errors) > 1 else None
        return np.interp(log_errors, self.log_errors, self.log_likelihoods, right=beyond)


def likelihood_of_errors(posterior: Posterior) -> Curve:
    """For a site that states no range error."""
    errors_m, steps = np.unique(posterior.errors.errors_m, return_inverse=True)
    after = np.bincount(steps, posterior.chances(posterior.hypotheses.steps, posterior.weights))
    likelihoods = after / np.bincount(steps, posterior.errors.chances + 1e-12) + 1e-300
    return Curve(np.log(errors_m), np.log(likelihoods / likelihoods.max() + _STRAY))


def shared_range_error_m(curves: Sequence[Curve], stated_m: float | None) -> float | None:
    """The likeliest standard deviation, or `stated_m` if that fits about as well. None stands for the default."""
    if not curves:
        return stated_m
    logs = np.linspace(
        min(each.log_errors[0] for each in curves), max(each.log_errors[-1] for each in curves), _STEPS
    )
    total = np.sum([curve.at(logs) for curve in curves], axis=0)
    if total.max() < np.interp(np.log(stated_m or 1e-300), logs, total) + _LEAST_EVIDENCE:
        return stated_m
    if total.max() < total[0] + _LEAST_EVIDENCE:
        return None
    return float(f"{np.exp(np.average(logs, weights=np.exp(total - total.max()))):.2g}")
