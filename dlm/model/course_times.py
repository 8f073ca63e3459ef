"""One window's reports on the site's time, by the clocks' learned courses and by a reference in that window."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence

from dlm.model.clocks import Course
from dlm.model.report import Report
from dlm.model.schedule import NANOSECONDS
from dlm.model.site import Site
from dlm.model.site_time import Instant, SiteTime, flight_s, is_clock_reading, reading_of, references, retimed

_MOST_TURNS = 1 << 14  # of a counter within one course, among which a reading is sought
_DRIFT = 20e-6  # of a crystal of which nothing has been learned


def on_site_time(site: Site, reports: Sequence[Report]) -> list[Report | None]:
    """None for a report that was made while its sensor's clock was not tied."""
    after, listed = list[Report | None](reports), references(site)
    if not site.clocks.courses and not (listed and any(each.source in listed for each in reports)):
        return after
    courses, by_source = defaultdict[str, list[Course]](list), defaultdict[str, list[int]](list)
    for course in site.clocks.courses:
        courses[course.sensor].append(course)
    for index, report in enumerate(reports):
        if is_clock_reading(site, report):
            by_source[report.source].append(index)
    sensors = [site.sensors[site.index_of(each.sensor)].id for each in reports]
    heard = max((by_source.get(each, []) for each in listed), key=len, default=[])
    marks = {sensors[k]: reports[k] for k in heard if reports[k].response is None}
    if not courses and (len(by_source) < 2 or _agree(site, list(marks.values()))):
        return after
    zero_ns = min((reading_of(each).whole_ns for each in marks.values()), default=0) + NANOSECONDS
    for places in by_source.values():
        times = _by_courses(site, [(reports[k], courses[sensors[k]]) for k in places])
        marked = [
            _by_mark(site, reports[k], marks[sensors[k]], courses[sensors[k]], zero_ns)
            if sensors[k] in marks
            else None
            for k in places
        ]
        for k, time in zip(places, max(times, marked, key=_worth), strict=True):
            after[k] = time and retimed(site, reports[k], time)
    return after


def _worth(times: list[SiteTime | None]) -> tuple[int, float]:
    """More than four are enough, and then the error counts."""
    errors_s = sorted(time.error_s for time in times if time)
    return min(len(errors_s), 5), -errors_s[len(errors_s) // 2] if errors_s else 0.0


def _agree(site: Site, reports: list[Report]) -> bool:
    """Whether one emission's times are as close together as its paths allow."""
    times_s = [
        reading_of(each).since(reports[0].time_ns or 0)
        - site.sensors[site.index_of(each.sensor)].clock_offset_s
        for each in reports
    ]
    return (
        max(times_s, default=0) - min(times_s, default=0) < 2 * site.farthest_m / site.propagation_speed_m_s
    )


def _by_courses(site: Site, reports: list[tuple[Report, list[Course]]]) -> list[SiteTime | None]:
    """A counter that wraps shows each reading many times. The time at which most reports agree counts."""
    across_s, wrap_s = 2 * site.farthest_m / site.propagation_speed_m_s, site.clocks.wrap_s
    choices = [
        [time for each in own for time in _times(each, reading_of(report), wrap_s)] for report, own in reports
    ]
    times = sorted(time for each in choices for time in each)
    if not times:
        return [None] * len(reports)
    instants = [time.instant.whole_ns for time in times]
    steady_s = [sensor.clock_offset_s for sensor in site.sensors]
    across_s += max(steady_s) - min(steady_s)

    def support(index: int) -> tuple[int, float]:
        reach_ns = round((across_s + 4 * times[index].error_s) * NANOSECONDS)
        return bisect_right(instants, instants[index] + reach_ns) - index, -times[index].error_s

    best = max(range(len(times)), key=support)
    if 2 * support(best)[0] <= sum(map(bool, choices)):
        return [None] * len(reports)
    nearest = [
        min(each, key=lambda time: abs(time.instant.since(instants[best])), default=None) for each in choices
    ]
    return [
        time if time and abs(time.instant.since(instants[best])) < 4 * (across_s + time.error_s) else None
        for time in nearest
    ]


def _times(course: Course, reading: Instant, wrap_s: float | None) -> Iterator[SiteTime]:
    knots, first_s, turns = course.after_s, reading.since(course.reading_ns), range(1)
    if wrap_s:
        turns = range(math.ceil((knots[0] - first_s) / wrap_s), int((knots[-1] - first_s) // wrap_s) + 1)
    for turn in turns[:_MOST_TURNS]:
        if knots[0] <= (after_s := first_s + turn * (wrap_s or 0)) <= knots[-1]:
            k = min(bisect_right(knots, after_s), len(knots) - 1)
            share = (after_s - knots[k - 1]) / (knots[k] - knots[k - 1] or 1)
            offset_s, error_s = (
                each[k - 1] + share * (each[k] - each[k - 1]) for each in (course.offsets_s, course.errors_s)
            )
            yield SiteTime(Instant.of(course.time_ns, after_s + offset_s), error_s)


def _by_mark(site: Site, report: Report, mark: Report, courses: list[Course], zero_ns: int) -> SiteTime:
    """From the sensor's reading of a reference that emitted at `zero_ns`, at the rate that its clock had last."""
    reading, marked = reading_of(report), reading_of(mark)
    later_s, rate, doubt = reading.since(marked.whole_ns) - marked.rest_s, 0.0, _DRIFT
    error_s = (mark.error_m or 0.0) / site.propagation_speed_m_s
    if site.clocks.wrap_s:
        later_s = math.remainder(later_s, site.clocks.wrap_s)
    if courses:
        last = courses[-1]
        step_s, error_s = last.after_s[-1] - last.after_s[-2] or 1, max(error_s, last.scatter_s)
        rate, doubt = ((each[-1] - each[-2]) / step_s for each in (last.offsets_s, last.errors_s))
    steady_s = site.sensors[site.index_of(report.sensor)].clock_offset_s
    time = Instant.of(zero_ns, flight_s(site, mark) + later_s * (1 + rate) + steady_s)
    return SiteTime(time, math.hypot(error_s, doubt * later_s))
