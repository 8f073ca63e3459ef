"""`refined`: the posterior of each position, from every sensor's first arrival.

It solves the paper's cone program, has the front end weigh each link of the restored captures, joins the links
under rival hypotheses (`hypotheses`, `posterior`), and reads a position, an ellipse and a quality off the result
(`summary`). docs/method.md has the equations.
"""

from dlm.frontend.evidence import QUICK, THOROUGH
from dlm.frontend.strays import stray_delay_s, stray_offset_hz
from dlm.methods.paper import descend
from dlm.methods.problem import Estimate, Problem
from dlm.methods.refined.posterior import Hearing, Posterior
from dlm.methods.refined.summary import SPARE_LINKS, Summary
from dlm.methods.refined.suspects import name_suspects
from dlm.methods.verdict import off_carrier, silent
from dlm.model.result import Convergence, Location

_STRAY_ROWS = 6  # the sensors at which a source that is not heard is sought at other delays
_OFFSET_ROWS = 3  # and at which one that is no fix is sought at other carriers


def _infer(hearing: Hearing) -> Summary:
    """Do no more than the window needs: most are clear under a few hypotheses, and after a short chain."""
    readings = hearing.evidence.read(QUICK)
    if len(hearing.problem.sensor_ids) >= hearing.problem.model.space.unknowns + SPARE_LINKS:
        summary = Summary(Posterior(hearing, readings, trusting=True))
        if summary.beyond_doubt:
            return summary
    summary = Summary(Posterior(hearing, readings))
    if summary.posterior.heard and summary.doubtful:
        hearing.evidence.try_roughest()
        summary = Summary(Posterior(hearing, hearing.evidence.read(THOROUGH)))
    return summary


def summarize(problem: Problem) -> tuple[list[Summary], Convergence]:
    picks, convergence = descend(problem)
    hearings = [Hearing(problem, problem.channels, source, pick) for source, pick in enumerate(picks)]
    return [_infer(hearing) for hearing in hearings], convergence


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
    if location.reason and (offset_hz := _stray_offset_hz(summary.problem, summary.hearing.source)):
        return location.model_copy(update={"reason": f"{location.reason}; {off_carrier(offset_hz)}"})
    return location


def _location(summary: Summary) -> Location:
    if summary.posterior.heard:
        return summary.location()
    window, source, site = summary.problem.restored, summary.hearing.source, summary.problem.site
    name = site.sources[source].id
    rows = 0 if name in site.unknown_waveforms else min(len(window.sensors), _STRAY_ROWS)
    strays_s = [stray_delay_s(window, row, source) for row in range(rows)]
    found_s = [each for each in strays_s if each is not None]
    return silent(name, min(found_s) if len(found_s) >= 2 else None)


def locate(problem: Problem) -> Estimate:
    summaries, convergence = summarize(problem)
    return Estimate(
        [report(summary) for summary in summaries], convergence, name_suspects(problem, summaries)
    )
