"""The trials that a user's files make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dlm.errors import OptionError
from dlm.evaluation.datasets import CaptureSet, PathSet, ReportSet
from dlm.evaluation.estimators import Estimator
from dlm.evaluation.outcome import TrialOutcome, score
from dlm.evaluation.trials import Lessons, Trials, answer, compare, generator
from dlm.methods import DEFAULT_METHOD


@dataclass(frozen=True)
class PathTrials(Trials):
    """Trials go round the emitters; past one round, every emitter gets as many as the others."""

    data: PathSet

    def training_cases(self, count: int, labelled: int, rng: np.random.Generator) -> Lessons:
        if count >= len(self.data):
            raise OptionError(
                f"--learn: the file has {len(self.data)} emitters, and some must be left to score"
            )
        emitters = rng.permutation(len(self.data))[:count].tolist()
        first = self.data.case(emitters[0], rng)
        cases = [self.data.case(each, rng, first.site) for each in emitters]
        return cases, [index < labelled for index in range(count)], frozenset(emitters)

    def count(self, asked: int) -> int:
        emitters = len(self.data)
        return asked if asked < emitters else -(-asked // emitters) * emitters

    def run(self, trials: range, seed: int, methods: Sequence[str]) -> list[TrialOutcome]:
        cases = ((self.data.case(trial, generator(seed, trial)), trial) for trial in trials)
        cases = (each for each in cases if self.is_scored(each[0]))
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

    def training_cases(self, count: int, labelled: int, rng: np.random.Generator) -> Lessons:
        """With no truth, the windows that are learned from are scored too. Truth is told of whole clusters."""
        cases, told = list(self.data.cases()), set[int | None]()
        for cluster in rng.permutation(np.unique([each.cluster or 0 for each in cases])).tolist():
            if sum(each.cluster in told for each in cases) < labelled:
                told.add(cluster)
        if all(each.cluster in told for each in cases):
            raise OptionError(
                f"--with-truth: the file has {len(cases)} windows, and some must be left to score"
            )
        spread = set(np.linspace(0, len(cases) - 1, min(count, len(cases))).round().astype(int).tolist())
        cases = [each for index, each in enumerate(cases) if index in spread or each.cluster in told]
        return cases, [each.cluster in told for each in cases], frozenset(told)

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
            for method in methods if self.is_scored(case) else ():
                own = replace(self, taught=None) if isinstance(method, Estimator) else self
                outcomes += score(case, answer(own.localizer(case.site), method, case.reports), trial)
        return outcomes
