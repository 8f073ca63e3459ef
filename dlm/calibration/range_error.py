"""The range error that a site's windows share."""

from collections.abc import Iterable

import numpy as np

from dlm.methods.refined.summary import Summary

_LEAST_EVIDENCE = 3.0  # ln of the likelihood ratio, against the least error
_STRAY = (
    0.02  # of its best likelihood, which a window gives any error, so that no single one rules a value out
)
_STEPS = 60


def shared_range_error_m(summaries: Iterable[Summary], stated_m: float | None) -> float | None:
    """The likeliest standard deviation, or `stated_m` if that fits about as well. None stands for the default.

    The summaries are those of a site that states none.
    """
    curves = []
    for summary in summaries:
        posterior = summary.posterior
        if posterior.heard:
            errors_m, steps = np.unique(posterior.ladder.errors_m, return_inverse=True)
            after = np.bincount(steps, posterior.chances(posterior.rivals.steps, posterior.weights))
            likelihoods = after / np.bincount(steps, posterior.ladder.chances + 1e-12) + 1e-300
            curves.append((np.log(errors_m), np.log(likelihoods / likelihoods.max() + _STRAY)))
    if not curves:
        return stated_m
    logs = np.linspace(min(each[0] for each, _ in curves), max(each[-1] for each, _ in curves), _STEPS)
    total = np.sum([np.interp(logs, *curve) for curve in curves], axis=0)
    if total.max() < np.interp(np.log(stated_m or 1e-300), logs, total) + _LEAST_EVIDENCE:
        return stated_m
    if total.max() < total[0] + _LEAST_EVIDENCE:
        return None
    return float(f"{np.exp(np.average(logs, weights=np.exp(total - total.max()))):.2g}")
