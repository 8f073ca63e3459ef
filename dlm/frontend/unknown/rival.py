"""Whether the sensors hear something in common that is not the fitted source, such as a second emitter.

Noise is each receiver's own, so the cross-spectrum of two links holds only H_l·conj(H_m)·|S|² and chance. What a
rival adds to that is about the same in the bins nearby, and chance is not.
"""

import math

import numpy as np

from dlm.frontend.unknown.likelihood import Fit

_APART = 2  # bins, so that the taper does not make them share their noise
_DEVIATIONS = 2.0  # of the estimate, that are not held against the fit


def rival_share(fit: Fit) -> float:
    """The least that the fit leaves of the cross-spectra, over what it explains. Each link counts alike."""
    weighting, (one, other) = fit.weighting, np.triu_indices(len(fit.directions), 1)
    if len(weighting.used) < 4 * _APART:
        return 0.0
    scales = np.sqrt(np.einsum("fll->l", weighting.aligned.cross[weighting.used]).real)
    cross = weighting.aligned.cross[weighting.used][:, one, other] / (scales[one] * scales[other])
    channels = (fit.directions * np.sqrt(weighting.noise[:, weighting.used])).T / scales
    fitted = channels[:, one] * channels[:, other].conj()
    fitted /= np.linalg.norm(fitted, axis=1, keepdims=True) + 1e-300
    powers = (fitted.conj() * cross).real.sum(axis=1)
    left = cross - powers[:, None] * fitted
    products = (left[:-_APART] * left[_APART:].conj()).real.sum(axis=1)
    least = products.sum() - _DEVIATIONS * math.sqrt(len(products)) * products.std()
    return math.sqrt(max(least, 0) / max(powers[:-_APART] @ powers[_APART:], 1e-300))
