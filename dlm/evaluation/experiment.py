"""An experiment: some points, the methods to compare at each, and how to draw them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from dlm.errors import OptionError
from dlm.evaluation.estimators import Function, method_of
from dlm.evaluation.outcome import TrialOutcome
from dlm.evaluation.trials import Trials
from dlm.methods import METHODS
from dlm.model.parameters import Parameters

Panel = Literal["share", "rms", "time", "distribution", "quality", "coverage", "median", "wrong_fix"]


@dataclass(frozen=True)
class SweepPoint:
    value: float | str  # its place on the experiment's axis, or its name
    trials: Trials
    select: Callable[[list[TrialOutcome]], list[TrialOutcome]] = list  # which of one method's outcomes count
    group: str = ""  # in a sweep over two things, its value of the second

    @property
    def label(self) -> float | str:
        return f"{self.group} {self.value}" if self.group else self.value


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    points: Sequence[SweepPoint]
    panels: Sequence[Panel] = ("distribution",)
    axis: str = ""  # what the points' values are, in a sweep
    methods: Sequence[str] = METHODS
    methods_fixed: bool = False  # the experiment is about these methods alone
    radii_m: tuple[float, float] = (10, 3)  # the shares that the printed table shows

    @property
    def parameters(self) -> Parameters:
        return self.points[0].trials.parameters

    def with_parameters(self, parameters: Parameters) -> "Experiment":
        """The same experiment, with `parameters` as the `[parameters]` table of every site."""
        points = [replace(each, trials=replace(each.trials, parameters=parameters)) for each in self.points]
        return replace(self, points=points)

    def after_learning(self, count: int, labelled: int, seed: int) -> "Experiment":
        """The same experiment, at sites that first learn from `count` windows, `labelled` of them with truth."""
        if not (count := max(count, labelled)):
            return self
        taught = {
            each: each.after_learning(count, labelled, seed) for each in {p.trials for p in self.points}
        }
        points = [replace(each, trials=taught[each.trials]) for each in self.points]
        title = f"{self.title}, after learning from {count} windows" + f" ({labelled} with truth)" * bool(
            labelled
        )
        return replace(self, name=f"{self.name}-learned", title=title, points=points)

    def comparing(self, methods: Sequence[str | Function]) -> "Experiment":
        """The same experiment with other methods, if any are named and it allows a choice."""
        named = [method_of(each) for each in methods]
        if len(set(named)) < len(set(methods)):
            raise OptionError(
                "two estimators have the same name; give them as a mapping from names to functions"
            )
        if self.methods_fixed or not methods:
            return self
        return replace(self, methods=tuple(dict.fromkeys(named)))


@dataclass(frozen=True)
class Findings:
    """A finished experiment."""

    experiment: Experiment
    seed: int
    outcomes: Mapping[Trials, list[TrialOutcome]]

    def at(self, point: SweepPoint, method: str) -> list[TrialOutcome]:
        return point.select([row for row in self.outcomes[point.trials] if row.method == method])
