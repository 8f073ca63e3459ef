"""What `dlm evaluate` does, from Python."""

import pickle
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console

from dlm.errors import OptionError
from dlm.evaluation import catalog, report
from dlm.evaluation.datasets import CaptureSet, PathSet, ReportSet
from dlm.evaluation.estimators import Estimator, Function
from dlm.evaluation.experiment import Findings
from dlm.evaluation.runner import DEFAULT_TRIALS, run
from dlm.model.parameters import Parameters
from dlm.simulation import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """A finished experiment. `pandas.DataFrame` takes `summary` and `trials`, which are lists of flat rows."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._rows = findings, report.summaries(findings)
        self.name = findings.experiment.name

    @property
    def summary(self) -> list[dict[str, Any]]:
        """A row for each point and method."""
        return report.summary_rows(self._rows)

    @property
    def trials(self) -> list[dict[str, Any]]:
        """A row for each point, method, trial and source."""
        return report.trial_rows(self._rows)

    def plot(self) -> "Figure":
        from dlm.evaluation.plots import draw

        return draw(self._findings.experiment, self._rows)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the files that `dlm evaluate` writes."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        report.write_tables(self._findings, self._rows, Path(folder))
        self.plot().savefig(Path(folder, f"{self.name}.png"), dpi=100)

    def __repr__(self) -> str:
        console = Console(
            markup=False, highlight=False, emoji=False, width=1000, color_system=None, force_jupyter=False
        )
        with console.capture() as captured:
            console.print(report.table(self._findings, self._rows))
        return f"{self.name}: {self._findings.experiment.title}\n{captured.get()}"


def evaluate(
    what: str | Scene | PathSet | CaptureSet | ReportSet,
    methods: Sequence[str | Function] | Mapping[str, Function] = (),
    *,
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
    jobs: int | None = 1,
    parameters: Parameters | None = None,
    learn: int = 0,
    with_truth: int = 0,
) -> Comparison:
    """Compare `methods` on a named experiment, a simulated scene or a data set.

    A method is one of the library's names, `module:function`, or a function of a site and a window's captures or
    reports. With `jobs` other than 1, the other processes must be able to import such a function.
    """
    if isinstance(methods, Mapping):
        methods = [Estimator.of(name, function) for name, function in methods.items()]
    experiment = catalog.of(what).comparing([methods] if isinstance(methods, str) else methods)
    experiment = experiment.with_parameters(parameters or Parameters()).after_learning(
        learn, with_truth, seed
    )
    if jobs != 1:
        try:
            pickle.dumps(experiment.methods)
        except (pickle.PicklingError, AttributeError, TypeError):
            raise OptionError(
                "with several jobs, an estimator must be a module's own function; give jobs=1"
            ) from None
    (findings,) = run([experiment], trials, seed=seed, jobs=jobs)
    return Comparison(findings)
