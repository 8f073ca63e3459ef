"""The Markov chain and the scan against enumeration, which shares no code with them."""

import itertools
import math

import numpy as np
import pytest

from dlm import priors
from dlm.frontend.first_arrivals import chain_settings
from dlm.kernels.arrivals.arrival import first_arrival
from dlm.kernels.paths.fit import Link
from dlm.kernels.paths.local import Fitted

RESOLUTION, KNOTS, EARLIEST, LATEST = 4.0, 20, 4.0, 13.0
LEVELS = np.array([0.7, 0.3]), np.array([0.4, 0.6])
SHAPE, LENGTH, DECAY = 2.0, 6.0, 2.0  # few enough echoes that sets of over three paths hardly count
FREQUENCIES = np.linspace(-0.5, 0.5, 41) / RESOLUTION


def atoms(knots):
    return np.exp(-2j * np.pi * np.outer(FREQUENCIES, knots)) / math.sqrt(len(FREQUENCIES))


def link_of(samples):
    """The quintic spline's own droop is divided out of the basis."""
    basis = atoms(np.arange(KNOTS)) / np.sinc(FREQUENCIES)[:, None] ** 6
    return Link(
        (basis.conj().T @ basis).ravel(),
        0,
        KNOTS,
        basis.conj().T @ samples,
        EARLIEST,
        LATEST,
        RESOLUTION,
        1e-4,
    )


def enumerated(samples, variances, edges):
    """The posterior of the first path's delay over every set of one to three paths on a grid."""
    knots, step = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    gram, products = atoms(knots).conj().T @ atoms(knots), atoms(knots).conj().T @ samples
    decay, length, mass = DECAY * RESOLUTION, LENGTH * RESOLUTION, np.zeros(len(knots))
    for size in (1, 2, 3):
        sets = np.array(list(itertools.combinations_with_replacement(range(len(knots)), size)))
        ties = np.prod([1 + (sets[:, :k] == sets[:, [k]]).sum(axis=1) for k in range(size)], axis=0)
        first, later = knots[sets[:, 0]], size - 1
        room = decay * (1 - np.exp((first - LATEST) / decay))
        # A Poisson process whose Gamma-distributed rate is integrated out.
        prior = (
            math.gamma(SHAPE + later) / math.gamma(SHAPE) * length**SHAPE / (length + room) ** (SHAPE + later)
        )
        prior = prior * np.exp(-(knots[sets] - first[:, None]).sum(axis=1) / decay) * step**size / ties
        for levels in itertools.product(range(2), repeat=size):
            spread, b = variances[list(levels)], products[sets]
            matrix = gram[sets[:, :, None], sets[:, None]] + np.diag(1 / spread)
            explained = (b.conj() * np.linalg.solve(matrix, b[..., None])[..., 0]).sum(axis=1).real
            likelihood = np.exp(explained - np.linalg.slogdet(matrix)[1]) / spread.prod()
            chance = LEVELS[0][levels[0]] * LEVELS[1][list(levels[1:])].prod()
            mass += np.bincount(sets[:, 0], chance * prior * likelihood, len(knots))
    return mass / mass.sum()


@pytest.mark.parametrize(
    ("knots", "amplitudes"),
    [([8.0, 10.0], [3.5, 4.0]), ([6.5, 10.5], [2.0, 6.0j]), ([8.0, 9.5], [6.0, -5.0])],
    ids=["a close pair", "a faint first path", "a pair that cancels"],
)
@pytest.mark.parametrize(
    "moves",
    [
        priors.MOVES,
        priors.MOVES._replace(birth=0.35, split=0.02, shift_two=0.05),
        priors.MOVES._replace(birth=0.01, split=0.36, shift_two=0.05, split_gap=0.7),
    ],
    ids=["usual", "births", "splits"],
)
def test_the_first_arrival_has_the_density_that_enumeration_gives(knots, amplitudes, moves):
    samples = atoms(knots) @ np.array(amplitudes, complex)
    fitted = Fitted(link_of(samples), 0.0, np.array(knots), np.array(amplitudes, complex), 1.0, 0.0)
    usual = chain_settings(0.05, 0.0, 20.0)
    settings = usual._replace(
        first_levels=LEVELS[0], later_levels=LEVELS[1], rate_shape=SHAPE, rate_length=LENGTH, decay=DECAY,
        before=10.0, behind=10.0, moves=type(usual.moves)(*moves),
    )  # fmt: skip

    arrival = first_arrival(fitted, settings, 3000, 30)

    centre, scale, step, offset, nodes = arrival.node_map
    ends = (np.arange(nodes) + 0.5 - offset) * step
    ends = centre + np.sign(ends) * scale * ((1 + np.abs(ends)) ** 4 - 1)
    edges = np.linspace(EARLIEST, LATEST, 37)
    found = np.interp(edges[1:], ends, np.cumsum(arrival.mass.sum(axis=0)))
    assert np.abs(found - np.cumsum(enumerated(samples, arrival.variances, edges))).max() < 0.035
