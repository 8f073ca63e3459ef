from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import dlm
from dlm.frontend.lasso import lasso
from dlm.kernels.cone.search import MOST_BOXES, best_cells
from dlm.methods.paper import descend, pick_location
from dlm.model.geography import Origin
from dlm.simulation import Scene, synthesize
from dlm.solvers import Program
from dlm.solvers.grid import Grid
from dlm.solvers.native import NativeSolver
from dlm.solvers.program import SourceSolution
from dlm.solvers.scs import Candidates, solve_on
from dlm.waveforms import SamplesWaveform

SMALL = Scene(
    sensors=4,
    positions=(),
    window_samples=40,
    max_delay_s=0.6e-6,
    area=dlm.Area(x_min=-60, x_max=60, y_min=-60, y_max=60, resolution_m=20),
)


def raw_problem(site, samples, noise_variance):
    captures = [
        dlm.Capture(sensor=sensor, samples=row, noise_variance=variance)
        for sensor, row, variance in zip(site.sensor_ids, samples, noise_variance, strict=True)
    ]
    return dlm.Localizer(site).problem(captures)


def random_program(scene, seed):
    site, seen = scene.trial(np.random.default_rng(seed))
    problem = raw_problem(site, seen.samples, seen.noise_variance)
    return Program.of(problem.cleaned, problem.grid)


def all_cells(grid):
    return np.indices(grid.shape).reshape(3, -1).T


@pytest.mark.parametrize(("sources", "seed"), [(1, 0), (1, 1), (2, 2), (3, 3)])
def test_native_matches_a_tight_cvxpy_solve(sources, seed):
    program = random_program(replace(SMALL, sources=sources), seed)
    weights = np.array([2.8, 3.8, 1.8])[:sources]
    everything = Candidates(all_cells(program.grid), [np.arange(program.grid.delays)] * 4)
    _, reference = solve_on(program, [everything] * sources, weights, solver=cp.CLARABEL)

    native = NativeSolver(program).solve(weights)

    assert native.converged
    assert native.objective == pytest.approx(reference.objective, rel=0.005)
    assert native.residual_energy == pytest.approx(program.epsilon, rel=0.002)
    assert native.objective * (1 - native.gap) <= reference.objective * (1 + 1e-4)


def test_a_warm_start_reaches_the_same_optimum():
    program = random_program(Scene(sources=2), 5)
    warm = NativeSolver(program)
    warm.solve(np.array([4.8, 4.8]))
    weights = np.array([3.8, 2.8])
    assert warm.solve(weights).objective == pytest.approx(
        NativeSolver(program).solve(weights).objective, 2e-3
    )


def test_the_lasso_is_zero_from_the_largest_correlation_up():
    program = random_program(Scene(), 6)
    window = program.window
    window = replace(window, sensors=[0], samples=window.samples[:1], starts_s=np.zeros(1))
    window = replace(window, noise_variances=window.noise_variances[:1])
    largest = np.abs(window.correlations(0, np.arange(80) * window.tables.knot_s)).max()
    sizes = [
        lasso(window.links, window.links.origin[0], 1.0, 80, k * largest, 1e-4).size[0] for k in (1.01, 0.99)
    ]
    assert sizes == [0, 1]


@pytest.mark.parametrize("timing", ["toa", "tdoa"])
def test_the_search_finds_the_best_of_all_cells(timing):
    rng = np.random.default_rng(7)
    area = dlm.Area(x_min=-70, x_max=90, y_min=-50, y_max=40, resolution_m=3.7)
    grid = dlm.Localizer(replace(SMALL, timing=timing, area=area, source_height_m=9).site(rng)).grid
    turns, phases = rng.uniform(0.05, 0.3, (2, 4)), rng.uniform(0, 7, (2, 4))

    def score(steps):
        return 2 + np.sin(turns[0] * steps + phases[0]) + np.sin(turns[1] * steps + phases[1])

    sums = np.nansum(score(grid.direct_delays_s(all_cells(grid), range(4)) / grid.step_s), axis=1)
    scores, sums = score(np.arange(grid.delays)[:, None]).T.copy(), sums.reshape(grid.shape)
    for strips in (1, 3):
        found, cells = best_cells(grid.geometry(range(4)), scores, 0.0, strips, np.array([MOST_BOXES]))
        parts = np.split(sums, np.arange(1, strips) * len(sums) // strips)
        assert found == pytest.approx([part.max() for part in parts], abs=0.005)
        assert sums[tuple(cells.T)] == pytest.approx(found, abs=0.005)


def test_a_search_that_runs_out_of_boxes_ends_and_is_not_called_converged(monkeypatch):
    monkeypatch.setattr("dlm.kernels.cone.search.MOST_BOXES", 50)
    site, seen = Scene().trial(np.random.default_rng(0))
    result = dlm.Localizer(site).locate(seen.samples, seen.noise_variance)
    assert not result.convergence.converged
    assert result.convergence.gap == 1
    assert np.hypot(*(seen.positions[0] - (result.locations[0].x, result.locations[0].y))) < 10


def test_the_search_follows_the_earths_curve():
    """Across 300 km a plane would be tens of metres off, which is several steps of this delay grid."""
    places = [(-150e3, -90e3, 0), (140e3, -120e3, 900), (20e3, 160e3, 2500), (130e3, 100e3, 10)]
    area = dlm.Area(x_min=90e3, x_max=90.2e3, y_min=-80e3, y_max=-79.8e3, resolution_m=2)
    scene = Scene(sensors=places, area=area, max_delay_s=1e-3, window_samples=50_000, source_height_m=9000)
    site = scene.site(np.random.default_rng(0)).model_copy(update={"origin": Origin(lat=48, lon=11)})
    grid = Grid(site)
    steps = grid.direct_delays_s([37, 61, 0], range(4)) / grid.step_s
    scores = np.exp(-(((np.arange(grid.delays) - steps[:, None]) / 4) ** 2))
    found, cells = best_cells(grid.geometry(range(4)), scores, 0.0, 1, np.array([MOST_BOXES]))
    assert found == pytest.approx([4], abs=0.01)
    assert cells.tolist() == [[37, 61, 0]]


def test_orthogonal_sources_reach_the_optimum_that_a_joint_solve_does():
    scene = Scene(sources=2, sample_rate_hz=30.72e6, window_samples=1024, channel="mild", max_delay_s=1e-6)
    rng = np.random.default_rng(3)
    site = scene.site(rng)
    lines = np.fft.fft([each.samples for each in site.waveforms()]) * (np.arange(1024) % 2 == [[0], [1]])
    waveforms = [SamplesWaveform.from_array(each, periodic=True) for each in np.fft.ifft(lines)]
    sources = [dlm.Source(id=f"ue{index}", waveform=each) for index, each in enumerate(waveforms)]
    site = site.model_copy(update={"sources": sources})
    seen = scene.observe(site, rng)
    problem = raw_problem(site, seen.samples, seen.noise_variance)
    program = Program.of(problem.cleaned, problem.grid)
    coupled = replace(program, window=replace(program.window))
    vars(coupled.window)["links"] = program.window.links._replace(
        leaks=np.ones((len(site.sensors), 2, 2), bool)
    )
    assert program.window.links.coupling[0, 1] == 0

    solvers = NativeSolver(program), NativeSolver(coupled)
    for weights in ([4.8, 4.8], [3.8, 4.8], [3.8, 2.8]):
        apart, jointly = (solver.solve(np.array(weights)) for solver in solvers)
        assert apart.converged
        assert apart.objective == pytest.approx(jointly.objective, rel=1e-3)


def theorem_recoveries(v, trials=12):
    """The example under the paper's Theorem 1: four direct paths and one echo, with no noise."""
    scene = Scene(sensors=[(40, -40), (-40, -40), (-40, 40), (40, 40), (0, 0)])
    recovered = 0
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        site = scene.site(rng)
        delays_s = np.full((1, 5, 2), np.nan)
        delays_s[0, 1:, 0] = site.direct_delays_s([20, 30])[1:]
        delays_s[0, 4, 1] = 91 / site.propagation_speed_m_s
        gains = rng.uniform(0.5, 2, delays_s.shape) * np.exp(2j * np.pi * rng.random(delays_s.shape))
        problem = raw_problem(site, synthesize(site, delays_s, gains, 0.0, rng), [1e-4] * 5)
        found = NativeSolver(Program.of(problem.cleaned, problem.grid)).solve(np.array([v])).sources[0]
        pick = pick_location(found, 4, site.parameters.spurious_threshold)
        recovered += pick is not None and np.linalg.norm(problem.grid.points(pick.cell) - (20, 30)) == 0
    return recovered / trials


@pytest.mark.parametrize("v", [3.2, 3.5, 3.8])
def test_theorem_1_recovers_the_source_between_three_and_four(v):
    assert theorem_recoveries(v) == 1


@pytest.mark.parametrize("v", [4.2, 4.8])
def test_no_location_is_active_once_v_exceeds_the_direct_paths(v):
    assert theorem_recoveries(v) == 0


def test_scs_with_grid_refinement_finds_the_native_location():
    area = dlm.Area(x_min=-48, x_max=48, y_min=-48, y_max=48, resolution_m=4)
    scene = replace(SMALL, area=area, positions=[(20, 28)], blocked=0, channel="mild")
    site, seen = scene.trial(np.random.default_rng(8))
    localizer = dlm.Localizer(site.model_copy(update={"parameters": dlm.Parameters(refinement_steps=3)}))
    native, scs = (
        localizer.locate(seen.samples, seen.noise_variance, method="dlm", solver=s) for s in dlm.SOLVERS
    )
    assert scs.convergence.solver == "scs"
    assert (
        np.hypot(scs.locations[0].x - native.locations[0].x, scs.locations[0].y - native.locations[0].y) <= 4
    )
    assert np.hypot(scs.locations[0].x - 20, scs.locations[0].y - 28) <= 6


def test_an_epsilon_out_of_reach_gives_way_before_the_solution_turns_dense():
    scene = Scene(sources=2, sample_rate_hz=100e6, bandwidth_hz=100e6, window_samples=2048, channel="mild")
    program = random_program(scene, 9)
    solution = NativeSolver(replace(program, epsilon=0.5 * program.epsilon)).solve(np.array([3.8, 3.8]))
    assert solution.converged
    assert solution.residual_energy > 0.95 * program.window.samples.size  # the noise is left alone
    assert all(len(source.cells) < 20 for source in solution.sources)


@pytest.mark.parametrize("timing", ["toa", "tdoa"])
def test_an_echo_35_db_above_the_direct_paths_does_not_void_them(timing):
    scene = Scene(sensors=[(40, -55), (-45, -40), (-50, 55), (60, 60), (5, 0), (70, -5)], timing=timing)
    rng = np.random.default_rng(0)
    site = scene.site(rng)
    delays_s, gains = site.direct_delays_s([20, 30])[None, :, None], np.ones((1, 6, 1), complex)
    delays_s[0, 2], gains[0, 2] = delays_s[0, 2] + 2e-7, 10 ** (35 / 20)
    result = dlm.Localizer(site).locate(synthesize(site, delays_s, gains, 0.2, rng), 0.2, method="dlm")
    (found,) = result.locations
    assert found.los_sensors == site.sensor_ids[:2] + site.sensor_ids[3:]
    assert np.hypot(found.x - 20, found.y - 30) < 3
    assert (result.convergence.programs, result.convergence.converged) == (2, True)


def test_noise_on_a_silent_link_is_no_direct_path():
    found = SourceSolution(np.array([[3, 4, 0]]), np.array([[300, 8, 8, 0.5]], complex), 300.0)
    peaks = np.array([310, 12, 12, 3.0])
    assert pick_location(found, 4, 1 / 30, peaks) is None
    assert sorted(pick_location(found, 3, 1 / 30, peaks).los_rows) == [0, 1, 2]
    assert pick_location(found, 3, 1 / 30, np.array([310, 12, 290, 3.0])) is None


@pytest.mark.parametrize("above_db", [35, 50])
def test_a_direct_path_far_above_the_others_does_not_void_them(above_db):
    """The location takes only as much of it as of the others, which is spurious beside its own link's peak."""
    rng = np.random.default_rng(0)
    site = Scene(sensors=[(40, -55), (-45, -40), (-50, 55), (60, 60), (5, 0), (70, -5)]).site(rng)
    gains = np.where(np.arange(6) == 4, 10 ** (above_db / 20), 1)[:, None]
    samples = synthesize(site, site.direct_delays_s([20, 30])[:, None], gains, 0.2, rng)
    result = dlm.Localizer(site).locate(samples, 0.2, method="dlm")
    (found,) = result.locations
    assert (found.quality, result.convergence.programs) == ("fix", 2)
    assert np.hypot(found.x - 20, found.y - 30) < 3


def test_a_source_that_one_sensor_hears_gets_few_boxes(monkeypatch):
    monkeypatch.setattr("dlm.solvers.native._ONE_PATH_BOXES", 2000)
    rng = np.random.default_rng(0)
    site = Scene(timing="tdoa").site(rng)
    gains = np.array([100, 0, 0, 0, 0])[:, None]
    samples = synthesize(site, site.direct_delays_s([20, 30])[:, None], gains, 0.2, rng)
    problem = raw_problem(site, samples, [0.2] * 5)
    solver = NativeSolver(Program.of(problem.cleaned, problem.grid))
    assert [solver.solve(np.array([weight])).converged for weight in (1.8, 0.8)] == [True, False]
    (found,) = dlm.Localizer(site).locate(samples, 0.2, method="dlm").locations
    assert found.reason == "too few direct paths"


def test_a_faint_source_is_found_with_fewer_boxes_than_the_noise_would_take(monkeypatch):
    rng = np.random.default_rng(0)
    scene = Scene(sensors=16, timing="tdoa", sample_rate_hz=100e6, bandwidth_hz=100e6, window_samples=1024)
    site = scene.site(rng)
    samples = synthesize(site, site.direct_delays_s([20, 30])[:, None] + 4e-7, np.ones((16, 1)), 200.0, rng)
    problem = raw_problem(site, samples, [200.0] * 16)
    scores = problem.delay_profiles(problem.cleaned, 0)
    best, boxes = problem.best_cell(scores)[0], 20_000
    hurried = best_cells(problem.grid.geometry(range(16)), scores, 0.0, 1, np.array([boxes]))[1][0]
    monkeypatch.setattr("dlm.methods.paper.most_boxes", lambda sensors: boxes)
    (pick,), _ = descend(problem)
    assert pick.heard
    assert pick.cell.tolist() == best.tolist() != hurried.tolist()
