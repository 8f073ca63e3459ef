"""Both stages for one site."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from dlm.accumulation.accumulator import Accumulator
from dlm.base.schema import unknown_name
from dlm.errors import CaptureError, OptionError
from dlm.evidence import Evidence
from dlm.frontend.reports import ReportsFrontEnd
from dlm.frontend.tables import Tables
from dlm.fusion.fuser import Fuser
from dlm.fusion.picture import explanation_of
from dlm.learning.clocks.sampled.epochs import aligned, before
from dlm.learning.clocks.sampled.history import ClockHistory, Reading
from dlm.learning.site import Calibration, PosedWindow, Truth, learn
from dlm.methods import CORRELATORS, DEFAULT_METHOD, DEFAULT_SOLVER, METHODS, SOLVERS, method_named
from dlm.methods.parts import joined
from dlm.methods.problem import Estimate, Problem
from dlm.methods.refined.explain import explain
from dlm.methods.sounded import Sounded, Sounder
from dlm.model.accumulated import Accumulated
from dlm.model.capture import Capture
from dlm.model.causes import UNTIED
from dlm.model.course_times import on_site_time
from dlm.model.estimates import AnyCapture
from dlm.model.explanation import Explanation, SourceExplanation
from dlm.model.intake import in_order, raw_capture, raw_captures
from dlm.model.report import Report
from dlm.model.result import Result
from dlm.model.site import MIN_SENSORS, Site
from dlm.posing import Posed, Poser
from dlm.solvers.grid import Grid

Measured = AnyCapture | Report | Evidence


class _Window(NamedTuple):
    captures: list[AnyCapture]  # in the site's order, and as samples, unless they are `sounded`
    reported: dict[str, Evidence]  # by source
    readings: list[Reading]
    later_s: float  # by which the epoch of both has been moved
    untied: list[Report]  # left out, since their sensors' clocks were not tied
    sounded: Sounded | None  # channel estimates, as a problem for each handset


class Localizer:
    """Builds a site's tables once. It keeps nothing of a window, and threads may share it."""

    def __init__(self, site: Site) -> None:
        self.site, self._fuser, self._reports = site, Fuser(site), ReportsFrontEnd(site)
        self._sampled = Poser(site.sampled) if site.takes_samples else None
        self._sounder = Sounder.of(site.sampled, self._reports.responses)

    @property
    def _poser(self) -> Poser:
        if self._sampled is None:
            raise CaptureError(
                "samples", "the site lists no source with a waveform, so it takes only reports"
            )
        return self._sampled

    @property
    def tables(self) -> Tables:
        return self._poser.tables

    @property
    def grid(self) -> Grid:
        return self._poser.grid

    def __reduce__(self) -> tuple[type["Localizer"], tuple[Site]]:
        """Only the site travels to another process, which builds its own tables."""
        return type(self), (self.site,)

    @property
    def table_bytes(self) -> int:
        return self.tables.nbytes if self._sampled else 0

    def locate(
        self,
        samples: ArrayLike,
        noise_variance: ArrayLike | None = None,
        *,
        method: str = DEFAULT_METHOD,
        solver: str = DEFAULT_SOLVER,
        start_s: ArrayLike = 0.0,
        clock_readings: Iterable[Reading] = (),
    ) -> Result:
        """Run both stages on `samples`, shape (sensors, window_samples) in the site's order.

        If sensors have antennas, it is a sequence with (antennas, window_samples) for each of those, and a vector
        for each other. `noise_variance` and `start_s` are one number or one a sensor.
        """
        captures = self._captures(samples, noise_variance, start_s)
        return self.fuse(captures, method=method, solver=solver, clock_readings=clock_readings)

    def calibrate(
        self,
        windows: Iterable[ArrayLike],
        noise_variance: ArrayLike | None = None,
        *,
        start_s: ArrayLike = 0.0,
        truth: Iterable[Truth] | None = None,
    ) -> Site:
        """As `calibrate_captures(...).site`, where each of `windows` is what `locate` takes as `samples`."""
        captures = (self._captures(each, noise_variance, start_s) for each in windows)
        return self.calibrate_captures(captures, truth=truth).site

    def calibrate_captures(
        self, windows: Iterable[Iterable[Measured]], truth: Iterable[Truth] | None = None
    ) -> Calibration:
        """All that the site can learn from these windows, in order of time, each as `fuse` takes it.

        `truth` gives for each window the known places of its sources, by id, or None. Raises `CalibrationError` if
        the windows are too few, too faint or too much alike.
        """
        return learn(self.site, windows, truth, lambda site, each: Localizer(site)._in_turn(each))

    def _in_turn(self, windows: Iterable[Iterable[Measured]]) -> Iterator[PosedWindow]:
        """With the clocks that the references of the earlier windows have shown."""
        history = ClockHistory()
        for given in windows:
            window, parts = self._sorted(given, list(history.readings)), list[Problem]()
            if not self._too_few(window, DEFAULT_METHOD):
                parts, readings, _ = self._pose(window)
                history.add_readings(readings)
            sampled = self.site.sent if parts else {}
            yield PosedWindow(parts, [each for name, each in window.reported.items() if name not in sampled])

    def accumulate(
        self,
        windows: Iterable[ArrayLike | Iterable[Measured]],
        noise_variance: ArrayLike | None = None,
        *,
        start_s: ArrayLike = 0.0,
    ) -> Accumulated:
        """One answer for each source that stands still, even if it is too faint for any one window.

        Each of `windows` is what `locate` or `fuse` takes, in order of time. Memory does not grow with them.
        """
        sums, history = Accumulator(self._fuser), ClockHistory()
        for each in windows:
            given: Any = list(each) if isinstance(each, Iterable) else each
            if not isinstance(given, list) or not all(isinstance(item, Measured) for item in given):
                given = self._captures(given, noise_variance, start_s)
            window = self._sorted(given, list(history.readings))
            posed = self._pose(window, solved=False) if window.captures else Posed([], [], {})
            history.add_readings(posed.readings)
            sums.add(posed.parts, window.reported.values())
        return sums.result()

    def clean(
        self, sensor: str, samples: ArrayLike, noise_variance: float | None = None, *, start_s: float = 0.0
    ) -> Capture:
        """Stage 1: cancel all but each source's first arrival, and any DC offset or interference.

        `noise_variance` is estimated if it is None, or if the capture shows over twice as much noise. A site
        with an unknown waveform has no Stage 1 at its sensors, and gets the capture as it is.
        """
        return self._poser.at_sensor(raw_capture(self._poser.site, sensor, samples, noise_variance, start_s))

    def fuse(
        self,
        captures: Iterable[Measured],
        *,
        method: str = DEFAULT_METHOD,
        solver: str = DEFAULT_SOLVER,
        clock_readings: Iterable[Reading] = (),
    ) -> Result:
        """Stage 2 on one window's captures and reports, in any order. With too few, the status is `failed`.

        `method` and `solver` are for the captures. `clock_readings` are those of earlier results (see
        `ClockHistory`), for a site with reference sources.
        """
        if method not in METHODS + CORRELATORS:
            raise OptionError(unknown_name("method", method, METHODS + CORRELATORS))
        if method in CORRELATORS and self._sampled and self._sampled.has_known:
            raise OptionError(f'method {method!r} is for a site whose waveforms are all of kind "unknown"')
        _check_solver(solver)
        window = self._sorted(captures, list(clock_readings))
        method = method if window.captures or not window.reported else DEFAULT_METHOD
        present = {each.sensor for each in window.captures}
        present |= {link.sensor for each in window.reported.values() for link in each.links}
        missing = [sensor.id for sensor in self.site.sensors if sensor.id not in present]
        estimate, found, reason = Estimate([]), dict[str, Any](), self._too_few(window, method)
        if not reason:
            estimate, found = self._from_samples(window, method, solver)
        locations, suspects = estimate.locations.copy(), estimate.suspects
        solved = {each.source for each in locations}
        for each in (each for each in window.reported.values() if each.source not in solved):
            location, findings = self._fuser.answer(each)
            locations.append(location)
            suspects = dict(reversed(findings)) | suspects
        if all(each.reason_code == "few_sensors" for each in locations):
            reason = UNTIED.text if window.untied else locations[0].reason if locations else reason
            return Result(
                status="failed", reason=reason, method=method, missing_sensors=missing, locations=locations
            )
        named = [sensor for sensor in self.site.sensor_ids if sensor in suspects] if suspects else []
        return Result(
            method=method,
            missing_sensors=missing,
            suspects={sensor: suspects[sensor].text for sensor in named},
            suspect_codes={sensor: suspects[sensor].code for sensor in named},
            locations=self.site.placed(before(locations, window.later_s)),
            learned_state=self.site.learned.state if self.site.learned else None,
            convergence=estimate.convergence,
            **found,
        )

    def explain(self, captures: Iterable[Measured], *, clock_readings: Iterable[Reading] = ()) -> Explanation:
        """The likelihood over the area and each sensor's paths, as `refined` sees them."""
        window, sources = self._sorted(captures, list(clock_readings)), dict[str, SourceExplanation]()
        if not (reason := self._too_few(window, "refined")):
            found = {each.source: each for part in self._pose(window).parts for each in explain(part).sources}
            sources = {source: found[source] for source in self.site.sent if source in found}
        for name, each in window.reported.items():
            if name not in sources and not self._fuser.too_few(each):
                sources[name] = explanation_of(self._fuser.estimate(each))
        if not sources:
            raise CaptureError("captures", reason or "too few sensors")
        return Explanation(sources=list(sources.values()))

    def problem(self, captures: Iterable[AnyCapture], *, solver: str = DEFAULT_SOLVER) -> Problem:
        """The captures as a method takes them, after Stage 1 for those that have not had it.

        It holds the known sources, or if there are none, the first source.
        """
        _check_solver(solver)
        ordered, poser = in_order(self._poser.site, captures), self._poser
        if poser.has_known:
            return poser.known(ordered, solver)
        if not ordered:
            raise CaptureError("captures", "there are none to solve an unknown waveform from")
        return poser.pose(ordered, solver).parts[0]

    def _captures(
        self, samples: ArrayLike, noise_variance: ArrayLike | None, start_s: ArrayLike
    ) -> list[Capture]:
        return [
            self._poser.at_sensor(raw)
            for raw in raw_captures(self._poser.site, samples, noise_variance, start_s)
        ]

    def _sorted(self, given: Iterable[Measured], readings: list[Reading]) -> _Window:
        captures, reports, ready = list[AnyCapture](), defaultdict[str, list[Report]](list), list[Evidence]()
        given = list(given)
        timed, untied = (
            iter(on_site_time(self.site, [each for each in given if isinstance(each, Report)])),
            [],
        )
        for each in given:
            if isinstance(each, Report) and (report := next(timed)):
                reports[each.source].append(report)
            elif isinstance(each, Report):
                untied.append(each)
            elif isinstance(each, Evidence):
                ready.append(each)
            else:
                captures.append(each)
        later_s, sounded = 0.0, self._sounder.pose(captures) if captures and self._sounder else None
        if captures and not sounded:
            ordered, later_s = aligned(self._poser.site, in_order(self._poser.site, captures), readings)
            captures = list(ordered)
        reported = {
            source: self._reports.evidence(
                each, with_captures=bool(captures) and source in self.site.sent, later_s=later_s
            )
            for source, each in reports.items()
        }
        for each in ready:
            reported[each.source] = (
                reported[each.source].with_links(each) if each.source in reported else each
            )
        for each in untied:
            reported.setdefault(each.source, Evidence(each.source, ()))
        return _Window(captures, reported, readings, later_s, untied, sounded)

    def _pose(self, window: _Window, solver: str = DEFAULT_SOLVER, *, solved: bool = True) -> Posed:
        if window.sounded:
            posed = Posed([replace(part, solver=solver) for part in window.sounded.parts], [], {})
        else:
            samples = [each for each in window.captures if isinstance(each, Capture)]
            posed = self._poser.pose(samples, solver, window.readings, solved)
        if not window.reported:
            return posed
        # An unknown waveform's times count from an instant of its own, so only ranges and bearings can join them.
        reported = {
            source: each._replace(
                links=tuple(link for link in each.links if link.is_range or not link.arrivals)
            )
            if source in self.site.unknown_waveforms
            else each
            for source, each in window.reported.items()
        }
        return posed._replace(parts=[replace(part, reported=reported) for part in posed.parts])

    def _from_samples(self, window: _Window, method: str, solver: str) -> tuple[Estimate, dict[str, Any]]:
        """Also the fields of the result that only samples give."""
        parts, readings, found_s = self._pose(window, solver, solved=method not in CORRELATORS)
        site, sounded = self._poser.site, window.sounded
        each = [method_named(method)(part) for part in parts]
        joint = (
            sounded.joined(site.source_ids, each, window.reported)
            if sounded
            else joined(site, parts, each, method)
        )
        return joint, {
            "noise_variances": (sounded or parts[-1]).noise_variances,
            "clock_readings": [dict(reading) for reading in readings],
            "clock_offsets_s": {
                sensor.id: sensor.clock_offset_s + found_s.get(sensor.id, 0.0)
                for sensor in self.site.sensors
                if sensor.clock_offset_s or sensor.id in found_s
            },
        }

    def _too_few(self, window: _Window, method: str) -> str | None:
        """Why the captures cannot be solved, even with the reports of their sources."""
        sensors = [capture.sensor for capture in window.captures]
        if sensors and method == "refined":
            sent = self.site.sent
            sensors += [
                link.sensor for name, each in window.reported.items() if name in sent for link in each.links
            ]
        elif window.reported and not sensors:
            return "there are no captures"
        cause = self.site.too_few(sensors)
        if not cause and method != "refined" and len(sensors) < MIN_SENSORS:
            cause = f"method {method!r} needs {MIN_SENSORS}, since only 'refined' uses bearings"
        return cause and f"too few sensors: {len(sensors)} reported, and {cause}"


def _check_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise OptionError(unknown_name("solver", solver, SOLVERS))
