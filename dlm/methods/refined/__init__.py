"""`refined`: the posterior of each position, from every sensor's first arrival.

It solves the paper's cone program, has the front end weigh each link of the restored captures, joins the links
under rival hypotheses (`hypotheses`, `posterior`), and reads a position, an ellipse and a quality off the result
(`summary`, `reasons`). Where many links plainly agree, `consensus` gives the same in closed form.
docs/method.md has the equations.
"""

from collections.abc import Sequence

from dlm.frontend.evidence import QUICK, THOROUGH
from dlm.frontend.strays import stray_delay_s, stray_offset_hz
from dlm.methods.paper import descend
from dlm.methods.problem import Estimate, Problem
from dlm.methods.refined.consensus import consensus
from dlm.methods.refined.posterior import Posterior
from dlm.methods.refined.reasons import why_no_fix
from dlm.methods.refined.reception import Reception
from dlm.methods.refined.summary import Summary
from dlm.methods.refined.suspects import has_quiet_row, name_suspects
from dlm.methods.verdict import off_carrier, silent
from dlm.model.result import Convergence, Location

_STRAY_ROWS = 6  # the sensors at which a source that is not heard is sought at other delays
_OFFSET_ROWS = 3  # and at which one that is no fix is sought at other carriers


def _receptions(problem: Problem) -> tuple[list[Reception], Convergence]:
    picks, convergence = descend(problem)
    return [
        Reception(problem, problem.channels, source, pick) for source, pick in enumerate(picks)
    ], convergence


def _infer(reception: Reception) -> Summary:
    """Most windows are clear after a short chain."""
    summary = Summary(Posterior(reception, reception.evidence.arrival_sets(QUICK)))
    if summary.posterior.heard and summary.doubtful:
        reception.evidence.fits.try_roughest()
        summary = Summary(Posterior(reception, reception.evidence.arrival_sets(THOROUGH)))
    return summary


def summarize(problem: Problem) -> list[Summary]:
    """Each source's whole posterior, even where `locate` would not need it."""
    return [_infer(reception) for reception in _receptions(problem)[0]]


def _stray_offset_hz(problem: Problem, source: int) -> float | None:
    """A carrier offset that the site does not allow for, if two of the first few sensors show one."""
    name, found_hz = problem.site.sources[source].id, list[float]()
    if name in problem.site.unknown_waveforms:
        return None
    for row, sensor in enumerate(problem.sensor_ids[:_OFFSET_ROWS]):
        if len(found_hz) + _OFFSET_ROWS - row < 2:
            break
        if (offset_hz := stray_offset_hz(problem.restored, row, source)) is not None:
            found_hz.append(offset_hz + problem.offsets_hz(name).get(sensor, 0.0))
    beyond_hz = [each for each in found_hz if abs(each) > problem.site.max_frequency_offset_hz]
    return max(beyond_hz, key=abs) if len(beyond_hz) >= 2 else None


def report(summary: Summary) -> Location:
    location = _location(summary)
    if location.reason and (offset_hz := _stray_offset_hz(summary.problem, summary.reception.source)):
        return location.model_copy(update={"reason": f"{location.reason}; {off_carrier(offset_hz)}"})
    return location


def _location(summary: Summary) -> Location:
    if summary.posterior.heard:
        return summary.location(why_no_fix(summary))
    window, source, site = summary.problem.restored, summary.reception.source, summary.problem.site
    name = site.sources[source].id
    rows = 0 if name in site.unknown_waveforms else min(len(window.sensors), _STRAY_ROWS)
    strays_s = [stray_delay_s(window, row, source) for row in range(rows)]
    found_s = [each for each in strays_s if each is not None]
    return silent(name, min(found_s) if len(found_s) >= 2 else None)


def estimate_of(problem: Problem, summaries: Sequence[Summary]) -> Estimate:
    return Estimate([report(summary) for summary in summaries], None, name_suspects(problem, summaries))


def locate(problem: Problem) -> Estimate:
    receptions, convergence = _receptions(problem)
    # Whether a sensor that hears nothing is at fault takes the whole posterior to say.
    quiet = has_quiet_row(problem)
    fixes = [None if quiet else consensus(reception) for reception in receptions]
    rest = estimate_of(
        problem, [_infer(reception) for reception, fix in zip(receptions, fixes, strict=True) if not fix]
    )
    others = iter(rest.locations)
    return Estimate([fix or next(others) for fix in fixes], convergence, rest.suspects)
