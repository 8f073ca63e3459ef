import numpy as np
import pytest

from dlm.kernels.paths.deconvolve import DelayRange, Paths, add_strongest
from dlm.kernels.paths.fit import MAX_PATHS


@pytest.mark.parametrize(("peak", "held"), [(30.4, 30.1), (9.6, 9.9)])
def test_a_first_guess_stays_within_the_delays(peak, held):
    correlation = np.sinc((np.arange(40) - peak) / 4).astype(complex)[None]
    paths = Paths(np.zeros(1, np.int64), np.zeros((1, MAX_PATHS)), np.zeros((1, MAX_PATHS), complex))
    add_strongest(correlation, 10.0, DelayRange(-0.1, 20.1, np.array([4.0])), paths)
    assert paths.knots[0, 0] == pytest.approx(held)
