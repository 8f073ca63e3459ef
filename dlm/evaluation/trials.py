"""The kinds of trial. Each is a value: equal ones give equal outcomes, so experiments share them."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dlm.bounds import rms_bound_m
from dlm.errors import OptionError, SolverError
from dlm.evaluation.case import Case
from dlm.evaluation.datasets import CaptureSet, PathSet, ReportSet
from dlm.evaluation.estimators import Estimator
from dlm.evaluation.outcome import TrialOutcome, score
from dlm.methods import DEFAULT_METHOD
from dlm.model.capture import Capture
from dlm.model.parameters import Parameters
from dlm.model.report import Report
from dlm.model.result import Result
from dlm.model.site import Site
from dlm.simulation import Scene

if TYPE_CHECKING:
    from dlm.localizer import Localizer


@dataclass(frozen=True)
class Trials(ABC):
    parameters: Parameters = field(default_factory=Parameters, kw_only=True)  # of every site
    batch: ClassVar[int] = 20  # `run` is given this many trials at a time, from a multiple of it
    sampled: ClassVar[bool] = True  # so that it needs Stage 1's kernels

    def count(self, asked: int) -> int:
        """How many trials to run when `asked` are wanted of an ordinary scene."""
        return asked

    @abstractmethod
    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]: ...

    def localizer(self, site: Site, **changes: object) -> "Localizer":
        """For `site` with these trials' parameters, and `changes` to them."""
        from dlm.localizer import Localizer  # Numba takes seconds to import

        return Localizer(site.model_copy(update={"parameters": self.parameters.model_copy(update=changes)}))


def generator(seed: int, trial: int) -> np.random.Generator:
    """The same for every scene, so that two scenes differ only in what sets them apart."""
    return np.random.default_rng([seed, trial])


def stage1(localizer: "Localizer", case: Case) -> list[Capture]:
    return [
        localizer.clean(each.sensor, each.samples, each.noise_variance, start_s=each.start_s)
        for each in case.raw_captures()
    ]


def answer(
    localizer: "Localizer",
    method: str,
    measured: Sequence[Capture | Report],
    case: Case | None = None,
    **more: Any,
) -> Result:
    """A researcher's estimator is given the captures of `case`, from before Stage 1."""
    if isinstance(method, Estimator):
        return method.result(localizer.site, case.raw_captures() if case else measured)
    return localizer.fuse(measured, method=method, **more)


def compare(
    localizer: "Localizer", case: Case, trial: int, methods: Sequence[str], *, removed_paths: bool = True
) -> list[TrialOutcome]:
    """Run Stage 1 once, and each method on its captures."""
    captures = stage1(localizer, case)
    if not removed_paths:
        captures = [capture.model_copy(update={"removed_paths": None}) for capture in captures]
    return [
        row for method in methods for row in score(case, answer(localizer, method, captures, case), trial)
    ]


@dataclass(frozen=True)
class SceneTrials(Trials):
    """New waveforms, channels and noise in each trial."""

    scene: Scene
    noise_given: bool = True
    removed_paths: bool = True

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        return [row for trial in trials for row in self._trial(trial, seed, methods)]

    def _trial(self, trial: int, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        site, seen = self.scene.trial(generator(seed, trial))
        case = Case.simulated(site, seen)
        if not self.noise_given:
            case = replace(case, noise_variance=None)
        outcomes = compare(self.localizer(site), case, trial, methods, removed_paths=self.removed_paths)
        if self.scene.channel != "none" or self.scene.sources > 1:
            return outcomes
        snr = site.window_samples * np.abs(seen.gains[0, :, 0]) ** 2 / seen.noise_variance
        bound_m = float(rms_bound_m(site, seen.positions[0], snr))
        return [replace(outcome, bound_m=bound_m) for outcome in outcomes]


@dataclass(frozen=True)
class RefinementTrials(Trials):
    """The `scs` solver with so many steps of grid refinement, or with none `native` on the whole grid."""

    steps: int | None
    scene: Scene
    thinning: int = 250  # a window costs `scs` as much as several hundred ordinary trials
    batch = 1

    def count(self, asked: int) -> int:
        return -(-asked // self.thinning)

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        return [row for trial in trials for method in methods for row in self._trial(trial, seed, method)]

    def _trial(self, trial: int, seed: int, method: str) -> list[TrialOutcome]:
        site, seen = self.scene.trial(generator(seed, trial))
        if self.steps:
            import cvxpy  # noqa: F401  (before the clock starts)
        case = Case.simulated(site, seen)
        localizer = self.localizer(site, refinement_steps=self.steps or self.parameters.refinement_steps)
        captures, started = stage1(localizer, case), time.process_time()
        try:
            result = localizer.fuse(captures, method=method, solver="scs" if self.steps else "native")
        except SolverError as error:
            result = Result(status="failed", reason=str(error), method=method)
        elapsed_s = time.process_time() - started
        return [replace(outcome, stage2_s=elapsed_s) for outcome in score(case, result, trial)]


@dataclass(frozen=True)
class PathTrials(Trials):
    """Trials go round the emitters; past one round, every emitter gets as many as the others."""

    data: PathSet

    def count(self, asked: int) -> int:
        emitters = len(self.data)
        return asked if asked < emitters else -(-asked // emitters) * emitters

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        cases = ((self.data.case(trial, generator(seed, trial)), trial) for trial in trials)
        return [
            row for case, trial in cases for row in compare(self.localizer(case.site), case, trial, methods)
        ]


@dataclass(frozen=True)
class CaptureTrials(Trials):
    """Each measured window is one trial."""

    data: CaptureSet
    batch = 5

    def count(self, asked: int) -> int:
        return min(asked, len(self.data))

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        cases = ((self.data.case(trial), trial) for trial in trials)
        return [
            row for case, trial in cases for row in compare(self.localizer(case.site), case, trial, methods)
        ]


@dataclass(frozen=True)
class ReportTrials(Trials):
    """Each measured window is one trial."""

    data: ReportSet
    sampled = False

    def count(self, asked: int) -> int:
        return min(asked, len(self.data))

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        for method in (
            each for each in methods if each != DEFAULT_METHOD and not isinstance(each, Estimator)
        ):
            raise OptionError(
                f"method {method!r} needs samples; for reports there are refined, cauchy-ls and summed-beams"
            )
        outcomes = []
        for trial in trials:
            case = self.data.case(trial)
            localizer = self.localizer(case.site)
            for method in methods:
                outcomes += score(case, answer(localizer, method, case.reports), trial)
        return outcomes
