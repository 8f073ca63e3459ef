"""How far links are blocked together.

An error law blocks each link by itself, so the count k of blocked ones among L has a binomial's mean μ and
variance v. A site may show a wider spread, where one lorry hides many sensors at once, or a narrower one, where
some sensor is always hidden and most never are. Its law then weighs each count by exp(−steadiness·(k − μ)² / 2v).
"""

from functools import lru_cache

import numpy as np
from scipy.special import betaln

from dlm.base.arrays import Floats


@lru_cache(maxsize=1024)
def _weighed(links: int, blocked: float, steadiness: float) -> tuple[Floats, float]:
    counts = np.arange(links + 1)
    squares = (counts - links * blocked) ** 2 / (links * blocked * (1 - blocked))
    logs = counts * np.log(blocked) + (links - counts) * np.log1p(-blocked)
    plain = np.exp(logs - betaln(counts + 1, links - counts + 1)) / (links + 1)
    weights = np.exp(-steadiness * np.minimum(squares, 9.0) / 2)
    weights /= plain @ weights
    return weights, float(plain * weights @ squares)


def _rounded(blocked: float) -> float:
    return min(max(round(blocked, 2), 0.01), 0.99)


def count_weights(links: int, blocked: float, steadiness: float) -> Floats:
    """For each count from 0 to `links`, each of which is `blocked` with this chance. Their mean is 1."""
    return _weighed(links, _rounded(blocked), steadiness)[0]


def count_spread(links: int, blocked: float, steadiness: float) -> float:
    """The mean of (k − μ)² / v under those weights."""
    return _weighed(links, _rounded(blocked), steadiness)[1]
