"""The kinds of trial. Each is a value: equal ones give equal outcomes, so experiments share them."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from dlm.bounds import rms_bound_m
from dlm.errors import CalibrationError, OptionError, SolverError
from dlm.evaluation.case import Case, ReportCase
from dlm.evaluation.estimators import Estimator
from dlm.evaluation.outcome import TrialOutcome, score
from dlm.model.capture import Capture
from dlm.model.parameters import Parameters
from dlm.model.result import Result
from dlm.model.site import Site
from dlm.simulation import Scene

if TYPE_CHECKING:
    from dlm.localizer import Localizer


@dataclass(frozen=True, eq=False)
class Teaching:
    """What a site learned before its trials, and the clusters of cases that may not be scored."""

    stated: Site
    learned: Site
    seen: frozenset[int | None] = frozenset()

    def applied(self, site: Site) -> Site:
        """To a trial's own site, which may have other waveforms and another given height."""
        height_m = site.source_height_m + self.learned.source_height_m - self.stated.source_height_m
        return self.learned.model_copy(update={"sources": site.sources, "source_height_m": height_m})


@dataclass(frozen=True)
class Trials(ABC):
    parameters: Parameters = field(default_factory=Parameters, kw_only=True)  # of every site
    taught: "Teaching | None" = field(default=None, kw_only=True)
    batch: ClassVar[int] = 20  # `run` is given this many trials at a time, from a multiple of it
    sampled: ClassVar[bool] = True  # so that it needs Stage 1's kernels

    def count(self, asked: int) -> int:
        """How many trials to run when `asked` are wanted of an ordinary scene."""
        return asked

    @abstractmethod
    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]: ...

    def training_cases(self, count: int, labelled: int, rng: np.random.Generator) -> "Lessons":
        """`count` windows of one site to learn from, of which `labelled` come with their truth."""
        raise OptionError("--learn is for experiments with one kind of site, for --paths and for --reports")

    def after_learning(self, count: int, labelled: int, seed: int) -> Self:
        """If the site cannot learn from the lessons, it stays as it is."""
        cases, with_truth, seen = self.training_cases(count, labelled, np.random.default_rng([seed, 0, 1]))
        localizer, site = self.localizer(cases[0].site), cases[0].site
        windows = [each.reports if isinstance(each, ReportCase) else each.raw_captures() for each in cases]
        truth = [
            dict(zip(site.source_ids, each.positions.tolist(), strict=True)) if known else None
            for each, known in zip(cases, with_truth, strict=True)
        ]
        with suppress(CalibrationError):
            site = localizer.calibrate_captures(windows, truth if labelled else None).site
        return replace(self, taught=Teaching(cases[0].site, site, seen))

    def is_scored(self, case: Case | ReportCase) -> bool:
        return not self.taught or case.cluster not in self.taught.seen

    def localizer(self, site: Site, **changes: object) -> "Localizer":
        """For `site` with these trials' parameters, and `changes` to them."""
        from dlm.localizer import Localizer  # Numba takes seconds to import

        site = self.taught.applied(site) if self.taught else site
        return Localizer(site.model_copy(update={"parameters": self.parameters.model_copy(update=changes)}))


# The cases, whether each one's truth is told, and the clusters that are then not scored
Lessons = tuple[Sequence[Case | ReportCase], list[bool], frozenset[int | None]]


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
    measured: Sequence[Any],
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

    def training_cases(self, count: int, labelled: int, rng: np.random.Generator) -> Lessons:
        anywhere = replace(self.scene, positions=())
        site = anywhere.site(rng)
        cases = [Case.simulated(site, anywhere.observe(site, rng)) for _ in range(count)]
        return cases, [index < labelled for index in range(count)], frozenset()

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
