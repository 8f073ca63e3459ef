"""Both stages for one site."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from dlm.accumulation.accumulator import Accumulator
from dlm.base.schema import unknown_name
from dlm.errors import CaptureError, OptionError
from dlm.frontend.tables import Tables
from dlm.fusion.fuser import Fuser
from dlm.fusion.picture import explanation_of
from dlm.learning.clocks.sampled.epochs import before
from dlm.learning.clocks.sampled.history import Reading
from dlm.learning.site import Calibration, WindowProblems, follow, learn
from dlm.learning.truth import Truth
from dlm.methods import CORRELATORS, DEFAULT_METHOD, DEFAULT_SOLVER, METHODS, SOLVERS, method_named
from dlm.methods.leakage import power_of, without_leakage
from dlm.methods.parts import joined
from dlm.methods.problem import Estimate, Problem
from dlm.methods.refined.explain import explain
from dlm.model.accumulated import Accumulated
from dlm.model.capture import Capture
from dlm.model.causes import UNTIED, Cause
from dlm.model.estimates import AnyCapture
from dlm.model.explanation import Explanation, SourceExplanation
from dlm.model.intake import in_order, raw_capture, raw_captures
from dlm.model.result import Location, Result
from dlm.model.site import Site
from dlm.solvers.grid import Grid
from dlm.sorting import Measured as Measured
from dlm.sorting import Sorted, Sorter


class Localizer:
    """Builds a site's tables once. It keeps nothing of a window, and threads may share it."""

    def __init__(self, site: Site) -> None:
        self.site, self._fuser, self._sorter = site, Fuser(site), Sorter(site)

    @property
    def tables(self) -> Tables:
        return self._sorter.builder.tables

    @property
    def grid(self) -> Grid:
        return self._sorter.builder.grid

    def __reduce__(self) -> tuple[type["Localizer"], tuple[Site]]:
        """Only the site travels to another process, which builds its own tables."""
        return type(self), (self.site,)

    @property
    def table_bytes(self) -> int:
        return self.tables.nbytes if self.site.takes_samples else 0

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
        windows: Iterable[ArrayLike | Iterable[Measured]],
        noise_variance: ArrayLike | None = None,
        *,
        start_s: ArrayLike = 0.0,
        truth: Iterable[Truth] | None = None,
    ) -> Site:
        """As `calibrate_captures(...).site`, where each of `windows` is what `locate` or `fuse` takes."""
        captures = (self._measured(each, noise_variance, start_s) for each in windows)
        return self.calibrate_captures(captures, truth=truth).site

    def calibrate_captures(
        self, windows: Iterable[Iterable[Measured]], truth: Iterable[Truth] | None = None
    ) -> Calibration:
        """All that the site can learn from these windows, in order of time, each as `fuse` takes it.

        `truth` gives for each window the known places of its sources, by id, or None. Raises `CalibrationError` if
        the windows are too few, too faint or too much alike.
        """
        return learn(self.site, windows, truth, lambda site, each: Localizer(site)._in_turn(each))

    def follow_changes(self, windows: Iterable[Iterable[Measured]]) -> Calibration:
        """Keep what the site has learned, and correct only sensors that the newest windows show to have changed.

        A site that has learned nothing yet is calibrated. Raises as `calibrate_captures` does, but windows from too
        few places can still teach that most of them fit no position.
        """
        return follow(self.site, windows, lambda site, each: Localizer(site)._in_turn(each))

    def _in_turn(self, windows: Iterable[Iterable[Measured]]) -> Iterator[WindowProblems]:
        for parts, reported in self._sorter.in_turn(windows, solved=True):
            sampled = self.site.sent if parts else {}
            yield WindowProblems(parts, [each for name, each in reported.items() if name not in sampled])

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
        measured = (self._measured(each, noise_variance, start_s) for each in windows)
        sums = Accumulator(self._fuser)
        for parts, reported in self._sorter.in_turn(measured, solved=False):
            sums.add(parts, reported.values())
        return sums.result()

    def clean(
        self, sensor: str, samples: ArrayLike, noise_variance: float | None = None, *, start_s: float = 0.0
    ) -> Capture:
        """Stage 1: cancel all but each source's first arrival, and any DC offset or interference.

        `noise_variance` is estimated if it is None, or if the capture shows over twice as much noise. A site
        with an unknown waveform, or over eight 5G handsets, has no Stage 1 at its sensors, and gets the capture
        as it is.
        """
        return self._sorter.builder.at_sensor(
            raw_capture(self._sorter.builder.site, sensor, samples, noise_variance, start_s)
        )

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
        if method in CORRELATORS and self.site.takes_samples and self._sorter.builder.has_known:
            raise OptionError(f'method {method!r} is for a site whose waveforms are all of kind "unknown"')
        _check_solver(solver)
        window = self._sorter.sort(captures, list(clock_readings))
        method = method if window.captures or not window.reported else DEFAULT_METHOD
        present = {each.sensor for each in window.captures}
        present |= {link.sensor for each in window.reported.values() for link in each.links}
        missing = [sensor.id for sensor in self.site.sensors if sensor.id not in present]
        estimate, found, reason = Estimate([]), dict[str, Any](), self._sorter.too_few(window, method)
        if not reason:
            estimate, found = self._from_samples(window, method, solver)
        locations, suspects = estimate.locations.copy(), estimate.suspects
        solved = {each.source for each in locations}
        for each in (each for each in window.reported.values() if each.source not in solved):
            location, findings = self._fuser.answer(each)
            locations.append(location)
            suspects = dict(reversed(findings)) | suspects
        if reason and window.captures and locations:
            locations = self._with_unsolved(locations, Cause("few_sensors", reason))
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
        window, sources = self._sorter.sort(captures, list(clock_readings)), dict[str, SourceExplanation]()
        if not (reason := self._sorter.too_few(window, "refined")):
            found = {
                each.source: each
                for part in self._sorter.build(window).parts
                for each in explain(part).sources
            }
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
        ordered, builder = in_order(self._sorter.builder.site, captures), self._sorter.builder
        if builder.has_known:
            return builder.known(ordered, solver)
        if not ordered:
            raise CaptureError("captures", "there are none to solve an unknown waveform from")
        return builder.build(ordered, solver).parts[0]

    def _measured(self, window: Any, noise_variance: ArrayLike | None, start_s: ArrayLike) -> list[Measured]:
        """Of a window as `locate` or `fuse` takes it."""
        given = list(window) if isinstance(window, Iterable) else window
        if isinstance(given, list) and (
            not self.site.takes_samples or any(isinstance(each, Measured) for each in given) or not given
        ):
            return given
        return [*self._captures(given, noise_variance, start_s)]

    def _captures(
        self, samples: ArrayLike, noise_variance: ArrayLike | None, start_s: ArrayLike
    ) -> list[Capture]:
        return [
            self._sorter.builder.at_sensor(raw)
            for raw in raw_captures(self._sorter.builder.site, samples, noise_variance, start_s)
        ]

    def _with_unsolved(self, reported: list[Location], cause: Cause) -> list[Location]:
        """Every source with a waveform comes first, also where its captures gave no position."""
        unsolved = {source: Location.missing(source, cause) for source in self.site.sent}
        return list((unsolved | {each.source: each for each in reported}).values())

    def _from_samples(self, window: Sorted, method: str, solver: str) -> tuple[Estimate, dict[str, Any]]:
        """Also the fields of the result that only samples give."""
        parts, readings, found_s = self._sorter.build(window, solver, solved=method not in CORRELATORS)
        site, sounded = self._sorter.builder.site, window.sounded
        each = [method_named(method)(part) for part in parts]
        joint = (
            sounded.joined(site.source_ids, each, window.reported)
            if sounded
            else joined(site, parts, each, method)
        )
        locations = without_leakage(site, joint.locations, partial(power_of, parts))
        return replace(joint, locations=locations), {
            "noise_variances": (sounded or parts[-1]).noise_variances,
            "clock_readings": [dict(reading) for reading in readings],
            "clock_offsets_s": {
                sensor.id: sensor.clock_offset_s + found_s.get(sensor.id, 0.0)
                for sensor in self.site.sensors
                if sensor.clock_offset_s or sensor.id in found_s
            },
        }


def _check_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise OptionError(unknown_name("solver", solver, SOLVERS))
