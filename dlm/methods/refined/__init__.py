"""`refined`: the posterior of each position, from every sensor's first arrival.

It solves the paper's cone program, has the front end turn the restored captures into evidence, and gives that to
`dlm.fusion`. What only samples can show, it adds to the reasons and the suspects. docs/method.md has the equations.
"""

from collections.abc import Sequence

from dlm.frontend.strays import stray_delay_s, stray_offset_hz
from dlm.fusion.fuser import Answer, answer_of
from dlm.methods.problem import Estimate, Problem
from dlm.methods.refined.suspects import is_image, suspects_in_samples
from dlm.methods.refined.weighing import Weighed, weigh
from dlm.methods.verdict import silent
from dlm.model import causes
from dlm.model.result import Convergence, Location

_STRAY_ROWS = 6  # the sensors at which a source that is not heard is sought at other delays
_OFFSET_ROWS = 3  # and at which one that is no fix is sought at other carriers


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


def _unheard(problem: Problem, source: int) -> Location:
    window, name = problem.restored, problem.site.sources[source].id
    rows = 0 if name in problem.site.unknown_waveforms else min(len(window.sensors), _STRAY_ROWS)
    strays_s = [stray_delay_s(window, row, source) for row in range(rows)]
    found_s = [each for each in strays_s if each is not None]
    return silent(name, min(found_s) if len(found_s) >= 2 else None)


def answer(weighed: Weighed) -> Answer:
    problem, source = weighed.problem, weighed.source
    location, findings = answer_of(weighed.estimate)
    if location.x is None:
        location = _unheard(problem, source)
    elif is_image(problem, source):
        return Answer(Location.missing(location.source, causes.IMAGE), [])
    elif weighed.pick:
        location = location.model_copy(update={"socp": weighed.pick.socp(problem)})
    if location.reason and (offset_hz := _stray_offset_hz(problem, source)):
        location = location.model_copy(
            update={"reason": f"{location.reason}; {causes.off_carrier(offset_hz)}"}
        )
    return Answer(location, findings)


def estimate_of(
    problem: Problem, sources: Sequence[Weighed], convergence: Convergence | None = None
) -> Estimate:
    """A sensor with several causes gets the surest."""
    answers = [answer(each) for each in sources]
    findings = [*suspects_in_samples(problem, sources), *(each for one in answers for each in one.findings)]
    return Estimate([each.location for each in answers], convergence, dict(reversed(findings)))


def locate(problem: Problem) -> Estimate:
    return estimate_of(problem, *weigh(problem))
