"""A researcher's own estimator, compared like any method. It sees the site and one window, never the truth."""

import os
import runpy
import sys
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from typing import Any, Self

import numpy as np

from dlm.base.schema import unknown_name
from dlm.errors import OptionError
from dlm.methods import CORRELATORS, METHODS
from dlm.model.capture import Capture
from dlm.model.report import Report
from dlm.model.result import Location, Result
from dlm.model.site import Site

Function = Callable[[Site, Sequence[Any]], Any]  # the window is a list of raw captures, or of reports
REPORT_BASELINES = {
    "cauchy-ls": "dlm.evaluation.baselines:cauchy_least_squares",
    "summed-beams": "dlm.evaluation.baselines:summed_beams",
}


class Estimator(str):
    """A method's name that carries its function, or `module:function` for each process to import."""

    target: Function | str

    @classmethod
    def of(cls, name: str, target: Function | str) -> Self:
        estimator = cls(name)
        estimator.target = target
        return estimator

    def result(self, site: Site, window: Sequence[Capture | Report]) -> Result:
        function = _imported(self.target) if isinstance(self.target, str) else self.target
        answer = function(site, list(window))
        if isinstance(answer, Result):
            return answer.model_copy(update={"method": str(self)})
        sought = [each.id for each in site.sources if each.position is None]
        try:
            return Result(method=str(self), locations=_locations(answer, sought))
        except (TypeError, ValueError):
            raise OptionError(
                f"{self} returned {repr(answer)[:60]}; expected None, (x, y) or a dlm.Location for each of "
                f"{', '.join(sought)}, or a dlm.Result"
            ) from None


def _locations(answer: Any, sources: list[str]) -> list[Location]:
    if answer is None:
        answer = [None] * len(sources)
    elif isinstance(answer, Location) or np.isscalar(answer[0]):
        answer = [answer]
    found = []
    for source, each in zip(sources, answer, strict=True):
        if isinstance(each, Location):
            found.append(each.model_copy(update={"source": source}))
        elif each is None or not np.isfinite(each).all():
            found.append(Location(source=source, x=None, y=None, z=None, quality="none"))
        else:
            x, y = np.asarray(each, float)[:2].tolist()
            found.append(Location(source=source, x=x, y=y, z=None, quality="fix"))
    return found


@cache
def _imported(target: str) -> Function:
    """The module may be a file's path, or lie in the working directory."""
    module, _, name = target.rpartition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        names = runpy.run_path(module) if module.endswith(".py") else vars(import_module(module))
    except (ImportError, OSError, ValueError, TypeError) as error:
        raise OptionError(f"--method: cannot import {module!r}: {error}") from None
    if not callable(function := names.get(name)):
        raise OptionError(f"--method: {module!r} has no function {name!r}")
    return function  # type: ignore[no-any-return]


def method_of(given: str | Function) -> str:
    """One of the library's names, or an `Estimator`."""
    if not isinstance(given, str):
        return Estimator.of(getattr(given, "__name__", type(given).__name__), given)
    if isinstance(given, Estimator) or given in METHODS + CORRELATORS:
        return given
    if ":" not in (target := REPORT_BASELINES.get(given, given)):
        known = (*METHODS, *CORRELATORS, *REPORT_BASELINES)
        raise OptionError(f"{unknown_name('method', given, known)} (your own is MODULE:FUNCTION)")
    _imported(target)
    return Estimator.of(given, target)
