"""Both stages for one site."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from dlm.base.schema import unknown_name
from dlm.calibration.clocks import Reading
from dlm.calibration.epochs import aligned, before
from dlm.calibration.site import Calibration, calibrate
from dlm.errors import CalibrationError, CaptureError, OptionError
from dlm.methods import CORRELATORS, DEFAULT_METHOD, DEFAULT_SOLVER, METHODS, SOLVERS, method_named
from dlm.methods.parts import joined
from dlm.methods.problem import Problem
from dlm.methods.refined.explain import explain
from dlm.model.capture import Capture
from dlm.model.estimates import AnyCapture
from dlm.model.explanation import Explanation
from dlm.model.intake import in_order, raw_capture, raw_captures
from dlm.model.result import Result
from dlm.model.site import MIN_SENSORS, Site
from dlm.posing import Poser, in_turn


class Localizer:
    """Builds a site's tables once. It keeps nothing of a window, and threads may share it."""

    def __init__(self, site: Site) -> None:
        self.site, self._poser = site, Poser(site)
        self.tables, self.grid = self._poser.tables, self._poser.grid

    def __reduce__(self) -> tuple[type["Localizer"], tuple[Site]]:
        """Only the site travels to another process, which builds its own tables."""
        return type(self), (self.site,)

    @property
    def table_bytes(self) -> int:
        return self.tables.nbytes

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
    ) -> Site:
        """This site with each sensor's response and the range error, learned from a source that moves.

        Each of `windows` is what `locate` takes as `samples`; 20 are enough. Raises `CalibrationError` if they
        are too few, too faint or too much alike.
        """
        return self.calibrate_captures(self._captures(each, noise_variance, start_s) for each in windows).site

    def calibrate_captures(self, windows: Iterable[Iterable[AnyCapture]]) -> Calibration:
        """The same from each window's captures, with a summary of what was found."""
        if not self._poser.has_known:
            raise CalibrationError(
                "calibrating needs a source whose waveform is known, and the site has none"
            )
        known = self.tables.site
        ends = self._poser.front_ends
        cleaned = (
            [ends[each.sensor].cleaned(each) for each in aligned(known, in_order(known, window))[0]]
            for window in windows
        )
        found = calibrate(known, cleaned, in_turn)
        return replace(found, site=found.site.model_copy(update={"sources": self.site.sources}))

    def clean(
        self, sensor: str, samples: ArrayLike, noise_variance: float | None = None, *, start_s: float = 0.0
    ) -> Capture:
        """Stage 1: cancel all but each source's first arrival, and any DC offset or interference.

        `noise_variance` is estimated if it is None, or if the capture shows over twice as much noise. A site
        with an unknown waveform has no Stage 1 at its sensors, and gets the capture as it is.
        """
        return self._poser.at_sensor(raw_capture(self.site, sensor, samples, noise_variance, start_s))

    def fuse(
        self,
        captures: Iterable[AnyCapture],
        *,
        method: str = DEFAULT_METHOD,
        solver: str = DEFAULT_SOLVER,
        clock_readings: Iterable[Reading] = (),
    ) -> Result:
        """Stage 2 on one window's captures, in any order. With too few, the status is `failed`.

        `clock_readings` are those of earlier results (see `ClockHistory`), for a site with reference sources.
        """
        if method not in METHODS + CORRELATORS:
            raise OptionError(unknown_name("method", method, METHODS + CORRELATORS))
        if method in CORRELATORS and self._poser.has_known:
            raise OptionError(f'method {method!r} is for a site whose waveforms are all of kind "unknown"')
        clock_readings = list(clock_readings)
        captures, later_s = aligned(self.site, in_order(self.site, captures), clock_readings)
        present = {capture.sensor for capture in captures}
        missing = [sensor for sensor in self.site.sensor_ids if sensor not in present]
        if reason := self._too_few(captures, method):
            return Result(status="failed", reason=reason, method=method, missing_sensors=missing)
        _check_solver(solver)
        parts, readings, found_s = self._poser.pose(
            captures, solver, clock_readings, method not in CORRELATORS
        )
        estimate = joined(self.site, parts, [method_named(method)(part) for part in parts])
        return Result(
            method=method,
            missing_sensors=missing,
            suspects=estimate.suspects,
            locations=self.site.placed(before(estimate.locations, later_s)),
            noise_variances=parts[-1].noise_variances,
            clock_offsets_s={
                sensor.id: sensor.clock_offset_s + found_s.get(sensor.id, 0.0)
                for sensor in self.site.sensors
                if sensor.clock_offset_s or sensor.id in found_s
            },
            clock_readings=[dict(reading) for reading in readings],
            convergence=estimate.convergence,
        )

    def explain(
        self, captures: Iterable[AnyCapture], *, clock_readings: Iterable[Reading] = ()
    ) -> Explanation:
        """The likelihood over the area and each sensor's paths, as `refined` sees them."""
        clock_readings = list(clock_readings)
        captures = aligned(self.site, in_order(self.site, captures), clock_readings)[0]
        if reason := self._too_few(captures, "refined"):
            raise CaptureError("captures", reason)
        parts = self._poser.pose(captures, DEFAULT_SOLVER, clock_readings).parts
        sources = {each.source: each for part in parts for each in explain(part).sources}
        return Explanation(sources=[sources[source] for source in self.site.source_ids])

    def problem(self, captures: Iterable[AnyCapture], *, solver: str = DEFAULT_SOLVER) -> Problem:
        """The captures as a method takes them, after Stage 1 for those that have not had it.

        It holds the known sources, or if there are none, the first source.
        """
        _check_solver(solver)
        ordered, poser = in_order(self.site, captures), self._poser
        if poser.has_known:
            return poser.known(ordered, solver)
        if not ordered:
            raise CaptureError("captures", "there are none to solve an unknown waveform from")
        return poser.pose(ordered, solver).parts[0]

    def _captures(
        self, samples: ArrayLike, noise_variance: ArrayLike | None, start_s: ArrayLike
    ) -> list[Capture]:
        return [
            self._poser.at_sensor(raw) for raw in raw_captures(self.site, samples, noise_variance, start_s)
        ]

    def _too_few(self, captures: Sequence[Capture], method: str) -> str | None:
        cause = self.site.too_few([capture.sensor for capture in captures])
        if not cause and method != "refined" and len(captures) < MIN_SENSORS:
            cause = f"method {method!r} needs {MIN_SENSORS}, since only 'refined' uses bearings"
        return cause and f"too few sensors: {len(captures)} reported, and {cause}"


def _check_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise OptionError(unknown_name("solver", solver, SOLVERS))
