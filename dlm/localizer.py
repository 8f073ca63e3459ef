"""Both stages for one site."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from dlm.base.arrays import Complexes, Floats
from dlm.base.schema import unknown_name
from dlm.calibration.clocks import KEPT_READINGS, Reading
from dlm.calibration.epochs import aligned, before
from dlm.calibration.references import follow_clocks, read_clocks
from dlm.calibration.site import Calibration, calibrate
from dlm.errors import CalibrationError, CaptureError, OptionError
from dlm.footprint import check_fits
from dlm.frontend.arrays import paths as arrays
from dlm.frontend.arrays.beam import Beam, form_beam
from dlm.frontend.arrays.directions import Antennas, Compass
from dlm.frontend.carrier import fit_with_offsets
from dlm.frontend.stage1 import PathList, estimate_noise
from dlm.frontend.tables import Tables
from dlm.frontend.unknown.source import UnknownSource
from dlm.frontend.window import Window
from dlm.methods import CORRELATORS, DEFAULT_METHOD, DEFAULT_SOLVER, METHODS, SOLVERS, method_named
from dlm.methods.parts import joined, known_part, known_signals, unknown_part
from dlm.methods.problem import Problem
from dlm.methods.refined.explain import explain
from dlm.model.capture import Capture
from dlm.model.estimates import AnyCapture, ChannelEstimates
from dlm.model.explanation import Explanation
from dlm.model.result import Result
from dlm.model.site import MIN_SENSORS, Site
from dlm.solvers.grid import Grid


class Localizer:
    """Builds a site's tables once. It keeps nothing of a window, and threads may share it."""

    def __init__(self, site: Site) -> None:
        check_fits(site)
        self.site = site
        self.tables = Tables(known_part(site))
        self.grid = Grid(self.tables.site)
        self._unknown = [UnknownSource(site, source) for source in site.unknown_waveforms]
        self._has_known = len(self._unknown) < len(site.sources)
        self._sensor_index = {sensor: index for index, sensor in enumerate(site.sensor_ids)}
        self._compasses = {
            each.id: Compass(site, index) for index, each in enumerate(site.sensors) if each.antennas
        }
        self.tables.for_start(0.0)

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
        if not self._has_known:
            raise CalibrationError(
                "calibrating needs a source whose waveform is known, and the site has none"
            )
        if self._unknown:
            found = Localizer(self.tables.site).calibrate_captures(windows)
            return replace(found, site=found.site.model_copy(update={"sources": self.site.sources}))
        return calibrate(
            self.site,
            (
                [self._cleaned(each) for each in aligned(self.site, self._ordered(window))[0]]
                for window in windows
            ),
            _posed,
        )

    def clean(
        self, sensor: str, samples: ArrayLike, noise_variance: float | None = None, *, start_s: float = 0.0
    ) -> Capture:
        """Stage 1: cancel all but each source's first arrival, and any DC offset or interference.

        `noise_variance` is estimated if it is None, or if the capture shows over twice as much noise. A site
        with an unknown waveform has no Stage 1 at its sensors, and gets the capture as it is.
        """
        try:
            raw = Capture(
                sensor=sensor,
                samples=_complex(samples),
                noise_variance=noise_variance,
                start_s=start_s,
                cleaned=False,
            )
        except ValidationError as error:
            problem = error.errors()[0]
            raise CaptureError(str(problem["loc"][0]), problem["msg"].removeprefix("Value error, ")) from None
        raw.check(self.site)
        return raw if self._unknown else self._cleaned(raw)

    def fuse(
        self,
        captures: Iterable[AnyCapture],
        *,
        method: str = DEFAULT_METHOD,
        solver: str = DEFAULT_SOLVER,
        clock_readings: Iterable[Reading] = (),
    ) -> Result:
        """Stage 2 on one window's captures, in any order. With fewer than three, the status is `failed`.

        `clock_readings` are those of earlier results (see `ClockHistory`), for a site with reference sources.
        """
        if method not in METHODS + CORRELATORS:
            raise OptionError(unknown_name("method", method, METHODS + CORRELATORS))
        if method in CORRELATORS and self._has_known:
            raise OptionError(f'method {method!r} is for a site whose waveforms are all of kind "unknown"')
        clock_readings = list(clock_readings)
        captures, later_s = aligned(self.site, self._ordered(captures), clock_readings)
        present = {capture.sensor for capture in captures}
        missing = [sensor for sensor in self._sensor_index if sensor not in present]
        if len(captures) < MIN_SENSORS:
            return Result(status="failed", reason=_too_few(captures), method=method, missing_sensors=missing)
        parts, readings, found_s = self._parts(captures, solver, clock_readings, method not in CORRELATORS)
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
        captures = aligned(self.site, self._ordered(captures), clock_readings)[0]
        if len(captures) < MIN_SENSORS:
            raise CaptureError("captures", _too_few(captures))
        parts = self._parts(captures, DEFAULT_SOLVER, clock_readings)[0]
        sources = {each.source: each for part in parts for each in explain(part).sources}
        return Explanation(sources=[sources[source] for source in self.site.source_ids])

    def problem(self, captures: Iterable[AnyCapture], *, solver: str = DEFAULT_SOLVER) -> Problem:
        """The captures as a method takes them, after Stage 1 for those that have not had it.

        It holds the known sources, or if there are none, the first source.
        """
        ordered = self._ordered(captures)
        return self._problem(ordered, solver) if self._has_known else self._parts(ordered, solver, ())[0][0]

    def _captures(
        self, samples: ArrayLike, noise_variance: ArrayLike | None, start_s: ArrayLike
    ) -> list[Capture]:
        rows = self._rows(samples)
        variances = (
            [None] * len(rows) if noise_variance is None else self._each("noise_variance", noise_variance)
        )
        each = zip(self.site.sensor_ids, rows, variances, self._each("start_s", start_s), strict=True)
        return [self.clean(sensor, row, variance, start_s=start) for sensor, row, variance, start in each]

    def _rows(self, samples: Any) -> list[Complexes]:
        sensors = len(self.site.sensors)
        if not self._compasses:
            rows, shape = _complex(samples), (sensors, self.site.window_samples)
            if rows.shape != shape:
                raise CaptureError("samples", f"got shape {rows.shape}, and the site needs {shape}")
            return list(rows)
        if len(each := list(samples) if np.iterable(samples) else []) != sensors:
            raise CaptureError(
                "samples", f"got {len(each)} arrays, and the site needs one for each of its {sensors} sensors"
            )
        return [_complex(row) for row in each]

    def _parts(
        self, captures: list[Capture], solver: str, earlier: Iterable[Reading], solved: bool = True
    ) -> tuple[list[Problem], list[Reading], dict[str, float]]:
        """As `_with_clocks`. The known sources come first, then each unknown one in what they leave."""
        _check_solver(solver)
        parts, readings, found_s = [], list[Reading](), dict[str, float]()
        if self._has_known:
            known, readings, found_s = self._with_clocks(self._problem(captures, solver), earlier)
            parts.append(known)
        if self._unknown:
            sensors = [self._sensor_index[each.sensor] for each in captures]
            samples = np.array([each.samples for each in captures]) - sum(map(known_signals, parts))
            late_s = [self._clock_offset_s(each) + found_s.get(each.sensor, 0.0) for each in captures]
            starts_s = np.array([each.start_s for each in captures]) - late_s
            parts += [
                unknown_part(each, sensors, samples, starts_s, solver, solved=solved)
                for each in self._unknown
            ]
        return parts, readings, found_s

    def _problem(self, captures: list[Capture], solver: str) -> Problem:
        _check_solver(solver)
        captures = [self._cleaned(capture) for capture in captures]
        source_ids = self.tables.site.source_ids
        removed = [
            None
            if capture.removed_paths is None or capture.sensor in self._compasses
            else PathList.from_removed(capture.removed_paths, source_ids).shifted(
                -self._clock_offset_s(capture)
            )
            for capture in captures
        ]
        antennas = {}
        for row, capture in enumerate(captures):
            if compass := self._compasses.get(capture.sensor):
                samples, variance, removed[row], fit = self._beam(capture)
                captures[row] = capture.model_copy(update={"samples": samples, "noise_variance": variance})
                antennas[row] = Antennas(compass, fit)
        offsets = [each.frequency_offsets for each in captures]
        return Problem(self.grid, self._window(captures), removed, solver, offsets, antennas=antennas)

    def _beam(self, capture: Capture) -> Beam:
        ahead_s, removed = self._clock_offset_s(capture), None
        if capture.removed_paths is not None:
            source_ids, antennas = self.tables.site.source_ids, len(capture.samples)
            removed = arrays.from_removed(capture.removed_paths, source_ids, antennas).shifted(-ahead_s)
        sensor, start_s = self._sensor_index[capture.sensor], capture.start_s - ahead_s
        return form_beam(self.tables, sensor, capture.samples, capture.noise_variance, start_s, removed)

    def _with_clocks(
        self, problem: Problem, earlier: Iterable[Reading]
    ) -> tuple[Problem, list[Reading], dict[str, float]]:
        """The problem with its clocks corrected by reference sources, its own readings, and the corrections."""
        if not any(source.position for source in self.site.sources):
            return problem, [], {}
        readings = read_clocks(problem)
        found_s = follow_clocks(problem, earlier, readings)
        offsets_s = np.array([found_s.get(sensor, 0.0) for sensor in problem.sensor_ids])
        return problem.with_clocks(offsets_s), readings, found_s

    def _ordered(self, captures: Iterable[AnyCapture]) -> list[Capture]:
        by_sensor: dict[int, Capture] = {}
        for given in captures:
            capture = given.capture(self.site) if isinstance(given, ChannelEstimates) else given
            capture.check(self.site)
            if by_sensor.setdefault(self._sensor_index[capture.sensor], capture) is not capture:
                raise CaptureError("sensor", f"{capture.sensor!r} has two captures in one window")
        return [by_sensor[index] for index in sorted(by_sensor)]

    def _clock_offset_s(self, capture: Capture) -> float:
        return self.site.sensors[self._sensor_index[capture.sensor]].clock_offset_s

    def _window(self, captures: list[Capture]) -> Window:
        """Its start times are true ones, as far as each sensor's `clock_offset_s` tells."""
        sensors = [self._sensor_index[capture.sensor] for capture in captures]
        starts_s = [capture.start_s - self._clock_offset_s(capture) for capture in captures]
        if (starts := len({self.tables.step_of(start_s) for start_s in starts_s})) > 1:
            check_fits(self.site, starts)
        variances = [
            capture.noise_variance or estimate_noise(self.tables, sensor, capture.samples, start_s)
            for capture, sensor, start_s in zip(captures, sensors, starts_s, strict=True)
        ]
        samples = np.array([capture.samples for capture in captures])
        return Window(self.tables, sensors, samples, np.array(variances), np.array(starts_s))

    def _cleaned(self, raw: Capture) -> Capture:
        if raw.cleaned and not self._unknown:  # otherwise nothing can have been removed
            return raw
        sensor, start_s = self._sensor_index[raw.sensor], raw.start_s - self._clock_offset_s(raw)
        if raw.sensor in self._compasses:
            return self._cleaned_array(raw, sensor, start_s)
        fit, offsets = fit_with_offsets(self.tables, sensor, raw.samples, raw.noise_variance, start_s)
        window, removed = fit.window, fit.path_list.later_arrivals()
        samples = window.samples[0] - removed.signal(self.tables, start_s)
        samples.flags.writeable = False
        return raw.model_copy(
            update={
                "samples": samples,
                "noise_variance": float(window.noise_variances[0]),
                "removed_paths": removed.shifted(self._clock_offset_s(raw)).to_removed(
                    self.tables.site.source_ids
                ),
                "frequency_offsets": offsets,
                "cleaned": True,
            }
        )

    def _cleaned_array(self, raw: Capture, sensor: int, start_s: float) -> Capture:
        fit = arrays.fit_array(self.tables, sensor, raw.samples, raw.noise_variance, start_s)
        removed = fit.path_list.later_arrivals()
        samples = fit.samples - arrays.signals(removed, self.tables, start_s)
        samples.flags.writeable = False
        listed = arrays.to_removed(removed.shifted(self._clock_offset_s(raw)), self.tables.site.source_ids)
        variance = float(fit.single.noise_variances[0])
        return raw.model_copy(
            update={"samples": samples, "noise_variance": variance, "removed_paths": listed, "cleaned": True}
        )

    def _each(self, field: str, value: ArrayLike) -> list[float]:
        sensors = len(self.site.sensors)
        try:
            values: Floats = np.broadcast_to(np.asarray(value, dtype=float), sensors)
        except (TypeError, ValueError):
            raise CaptureError(
                field, f"expected one number, or one for each of the {sensors} sensors"
            ) from None
        return list(values.tolist())


def _posed(site: Site, windows: Sequence[Sequence[Capture]]) -> Iterator[Problem]:
    """Each window as `site` would solve it, with the clocks that its references show."""
    localizer, readings = Localizer(site), deque[Reading](maxlen=KEPT_READINGS)
    for captures in windows:
        problem, own, _ = localizer._with_clocks(localizer.problem(captures), readings)
        readings.extend(own)
        yield problem


def _check_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise OptionError(unknown_name("solver", solver, SOLVERS))


def _too_few(captures: list[Capture]) -> str:
    return f"too few sensors: {len(captures)} reported, and a position needs {MIN_SENSORS}"


def _complex(samples: ArrayLike) -> Complexes:
    try:
        return np.asarray(samples, dtype=complex)
    except (TypeError, ValueError):
        raise CaptureError("samples", "expected an array of complex numbers") from None
