import numpy as np
import pytest

import dlm
from dlm.frontend.knots import table_bytes
from dlm.frontend.stage1 import PathList
from dlm.frontend.tables import Tables
from dlm.frontend.window import Window
from dlm.simulation import Scene
from dlm.waveforms import SamplesWaveform


def site_with(length, periodic, count=100, start_s=0.0):
    rng = np.random.default_rng(length)
    waves = rng.normal(size=(2, length)) + 1j * rng.normal(size=(2, length))
    sources = [
        dlm.Source(
            id=f"q{q}", waveform=SamplesWaveform.from_array(7 * wave, periodic=periodic, start_s=start_s)
        )
        for q, wave in enumerate(waves)
    ]
    return Scene(window_samples=count).site(rng).model_copy(update={"sources": tuple(sources)})


def combs():
    rng = np.random.default_rng(0)
    lines = rng.normal(size=(2, 600, 2)) @ (1, 1j) * (np.arange(600) % 4 == [[1], [2]])
    waves = (SamplesWaveform.from_array(wave, periodic=True) for wave in np.fft.ifft(lines) * 600)
    sources = tuple(dlm.Source(id=f"q{q}", waveform=wave) for q, wave in enumerate(waves))
    return Scene(window_samples=600).site(rng).model_copy(update={"sources": sources})


SITES = {
    "one period": site_with(100, True),
    "two periods": site_with(50, True),
    "part of a period": site_with(137, True),
    "a burst": site_with(90, False, start_s=-1.3e-7),
    "long, by FFT": site_with(700, False, count=600),
    "long and periodic": site_with(600, True, count=600),
    "long, with three periods": site_with(201, True, count=603),
    "two combs": combs(),
}


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
@pytest.mark.parametrize("start_s", [0.0, 3.3e-8, -9.1e-7])
def test_spline_atoms_are_the_delayed_waveform(site, start_s):
    tables = Tables(site)
    for delay_s in (0.0, 4.321e-7, 2e-6, 2.6e-6):
        signal = PathList(np.array([1]), np.array([delay_s]), np.array([2j])).signal(tables, start_s)
        exact = 2j * tables.waveforms[1].delayed(delay_s, site.window_samples, start_s)[0]
        assert np.linalg.norm(signal - exact) < 1e-3 * np.linalg.norm(exact)


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
def test_the_gram_table_holds_the_basis_inner_products(site):
    tables = Tables(site)
    table, count, knots = tables.for_start(0.0)[0], site.window_samples, tables.knot_grid.knots
    lead = table.phases.shape[2] - count
    basis = np.array(
        [[table.phases[q, j % 2, lead - j // 2 :][:count] for j in range(knots)] for q in range(2)]
    )
    index = table.block[..., None, None] + np.arange(knots)[:, None] * table.stride + np.arange(knots)
    np.testing.assert_allclose(table.gram[index], np.einsum("qin,pjn->qpij", basis.conj(), basis), atol=1e-10)
    assert table_bytes(site) == pytest.approx(table.nbytes, rel=0.2, abs=1 << 19)


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
def test_correlations_match_explicit_atoms_at_any_start(site):
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(3, site.window_samples)) + 1j * rng.normal(size=(3, site.window_samples))
    window = Window(Tables(site), [0, 1, 2], samples, np.array([1.0, 2, 3]), np.array([0, 2e-8, 7e-7]))
    delays_s = rng.uniform(0, 2e-6, 9)
    explicit = [window.atoms(row, 1, delays_s).conj().T @ window.whitened[row] for row in range(3)]
    np.testing.assert_allclose(window.correlations(1, delays_s), explicit, atol=0.02)
