from dataclasses import dataclass, field
from statistics import median

import pytest

from dlm.evaluation import catalog
from dlm.evaluation.clocks import ClockTrials
from dlm.evaluation.experiment import Experiment, SweepPoint
from dlm.evaluation.plots import draw
from dlm.evaluation.report import summaries
from dlm.evaluation.runner import run
from dlm.evaluation.trials import Trials


@dataclass(frozen=True, eq=False)
class Recorded(Trials):
    calls: list = field(default_factory=list)

    def run(self, trials, seed, methods):
        self.calls.extend((trial, methods) for trial in trials)
        return []


def test_a_scene_that_experiments_share_runs_once_with_the_methods_of_both():
    shared, told = Recorded(), []
    experiments = [Experiment(name, "", [SweepPoint(1, shared)], methods=[name]) for name in ("dlm", "dpd")]
    list(run(experiments, 45, jobs=1, progress=lambda *state: told.append(state)))
    assert shared.calls == [(trial, ("dlm", "dpd")) for trial in range(45)]
    assert told[-1] == ("dpd", 45, 45)


def test_outcomes_depend_on_the_seed_and_not_on_the_processes_or_the_other_methods():
    alone, among = ([catalog.EXPERIMENTS["errors"].comparing(names)] for names in (["dlm"], ["dpd", "dlm"]))
    found = [*run(alone, 3, jobs=1), *run(among, 3, jobs=2), *run(alone, 3, seed=1, jobs=1)]
    first, split, reseeded = (each.at(alone[0].points[0], "dlm") for each in found)
    assert first == split != reseeded


@pytest.fixture(scope="module")
def findings():
    quick = (each for each in catalog.named(["all"]) if each.name not in ("refinement", "calibration"))
    experiments = [each.comparing(["dlm"]) for each in quick]
    return {each.experiment.name: each for each in run(experiments, 1, jobs=1)}


def test_every_experiment_has_outcomes_at_every_point(findings):
    assert all(row.outcomes for each in findings.values() for row in summaries(each))


def test_theorem_1_holds_between_three_and_four_and_fails_at_the_ends(findings):
    shares = {row.point.value: row.figures["within_10m"].value for row in summaries(findings["v-sweep"])}
    assert [shares[v] for v in (0.8, 3.2, 3.8, 4.2)] == [0, 1, 1, 0]


def test_both_sources_are_found_only_if_the_worse_is(findings):
    both, weaker, stronger = (row.outcomes[0].error_m for row in summaries(findings["near-far"]))
    assert both == max(weaker, stronger)


def test_a_reference_corrects_the_clocks_and_is_not_scored():
    wrong, corrected = (ClockTrials(2e-7, reference).run(range(5), 0, ["dlm"]) for reference in (False, True))
    assert [row.source for row in corrected] == ["ue1"] * 5
    assert median(row.error_m for row in corrected) < 6 < median(row.error_m for row in wrong)


def test_trials_after_a_calibration_use_its_site(monkeypatch):
    """Calibration itself takes seconds, and has its own tests. This one moves every sensor 30 m east."""

    def calibrate(localizer, windows, noise_variance):
        assert len(windows) == 20
        sensors = [each.model_copy(update={"x": each.x + 30}) for each in localizer.site.sensors]
        return localizer.site.model_copy(update={"sensors": tuple(sensors)})

    monkeypatch.setattr("dlm.localizer.Localizer.calibrate", calibrate)
    points = {point.label: point for point in catalog.EXPERIMENTS["calibration"].points}
    outcomes = points["60 dB ideal"].trials.run(range(3), 0, ["refined"])
    assert median(row.x - row.true_x for row in outcomes) == pytest.approx(30, abs=1)


def test_dpd_reaches_the_bound_where_there_is_no_multipath():
    experiment = catalog.EXPERIMENTS["bound"].comparing(["dpd"])
    (found,) = run([Experiment("bound", "", experiment.points[-1:], methods=["dpd"])], 60, jobs=1)
    assert summaries(found)[0].figures["rms_over_bound"].value == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", ["snr-clear", "honesty", "receivers"])
def test_plots_are_drawn(findings, name, tmp_path):
    draw(findings[name].experiment, summaries(findings[name])).savefig(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
