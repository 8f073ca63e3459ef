"""A site calibrated from its own windows, with no truth: responses, antennas and the range error."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dlm.calibration.antennas import calibrate_antennas
from dlm.calibration.health import summary_of_suspects
from dlm.calibration.range_error import likelihood_of_errors, shared_range_error_m
from dlm.calibration.responses import Heard, learn_response, mean_delay_s
from dlm.calibration.variety import View, is_new, view_of
from dlm.errors import CalibrationError
from dlm.frontend.tables import Tables
from dlm.fusion.quality import why_no_fix
from dlm.methods.problem import Problem
from dlm.methods.refined import estimate_of
from dlm.methods.refined.weighing import weigh
from dlm.model.capture import Capture
from dlm.model.response import Response
from dlm.model.result import Result
from dlm.model.site import Site

FEWEST_CHANNELS = 6  # that differ, at a sensor
MOST_WINDOWS = 200  # that are looked at
_ENOUGH_CHANNELS = 40
_LEAST_SNR_DB = 17
_MOST_JUDGED = 40  # windows, for the range error
# Gives windows as a site's methods take them.
Posing = Callable[[Site, Sequence[Sequence[Capture]]], Iterable[Problem]]


@dataclass(frozen=True)
class Calibration:
    site: Site
    windows: int
    channels: dict[str, int]  # by sensor, the different channels that it heard well
    notes: tuple[str, ...] = ()  # on the arrays, and on the sensors that still look at fault

    def learned(self, sensor: str) -> bool:
        return self.channels[sensor] >= FEWEST_CHANNELS

    def summary(self) -> list[str]:
        """A line for each sensor, one for the range error, and the notes."""
        lines = []
        for sensor in self.site.sensors:
            found = (
                "flat, as far as these windows show" if sensor.response is None else _extent(sensor.response)
            )
            if not self.learned(sensor.id):
                found = f"left as it was; it takes {FEWEST_CHANNELS}"
            lines.append(f"{sensor.id}: {_counted(self.channels[sensor.id], 'different channel')}, {found}")
        error_m = self.site.parameters.range_error_m
        return [
            *lines,
            "range error: no more than the default" if error_m is None else f"range error: {error_m:g} m",
            *self.notes,
        ]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _extent(response: Response) -> str:
    return f"gain varies by {np.ptp(response.gain_db):.1f} dB and phase by {np.ptp(response.phase_deg):.0f}°"


def _changed(tables: Tables, responses: dict[int, Response | None], range_error_m: float | None) -> Site:
    """The tables' site. The mean delay of a response that is replaced moves into `clock_offset_s`."""
    sensors = list(tables.site.sensors)
    for index, response in responses.items():
        sensors[index] = sensors[index].model_copy(update={"response": response})
        if delay_s := mean_delay_s(tables, tables.site.sensors[index].response):
            offset_s = sensors[index].clock_offset_s + delay_s
            sensors[index] = sensors[index].model_copy(update={"clock_offset_s": offset_s})
    parameters = tables.site.parameters.model_copy(update={"range_error_m": range_error_m})
    return tables.site.model_copy(update={"sensors": tuple(sensors), "parameters": parameters})


class _Collection:
    """For each sensor, the captures that add a channel it has not heard before."""

    def __init__(self, site: Site) -> None:
        self.captures: list[list[Heard]] = [[] for _ in site.sensors]
        self.views: list[list[View]] = [[] for _ in site.sensors]
        self.loud = 0

    @property
    def full(self) -> bool:
        return min(map(len, self.views)) >= _ENOUGH_CHANNELS

    def add(self, problem: Problem) -> bool:
        """Whether any sensor took its capture."""
        window, taken = problem.restored, False
        summaries = [each.estimate for each in weigh(problem)[0]]
        ranges_m = [
            None if why_no_fix(each) else problem.grid.model.ranges_m(each.state) for each in summaries
        ]
        for row, sensor in enumerate(window.sensors):
            if problem.removed[row] is None or len(self.views[sensor]) >= _ENOUGH_CHANNELS:
                continue
            heard = Heard(
                window.samples[row], float(window.noise_variances[row]), float(window.starts_s[row])
            )
            views = [
                view
                for source, source_ranges_m in enumerate(ranges_m)
                if (view := view_of(problem.channels, row, source, source_ranges_m)).snr
                > 10 ** (_LEAST_SNR_DB / 10)
            ]
            self.loud += len(views)
            if new := [view for view in views if is_new(view, self.views[sensor])]:
                self.views[sensor] += new
                self.captures[sensor].append(heard)
                taken = True
        return taken

    def refusal(self, windows: int) -> CalibrationError:
        most = max(map(len, self.views))
        cause = (
            f"too little variety: no sensor heard more than {_counted(most, 'different channel')}, "
            "and an echo that never changes looks like a filter's ripple"
        )
        if not self.loud:
            cause = f"no source was {_LEAST_SNR_DB} dB over the noise, or removed_paths were missing"
        if not windows:
            cause = "no window has captures from enough sensors for a position"
        return CalibrationError(
            f"{cause} ({_counted(windows, 'window')}). Calibration takes {FEWEST_CHANNELS} channels "
            "or more, from a source that moves; the site is unchanged"
        )


def calibrate(site: Site, windows: Iterable[Sequence[Capture]], pose: Posing) -> Calibration:
    """Earlier responses are learned again from nothing, for the sensors that heard enough."""
    given = Tables(site)
    flat = _changed(given, dict.fromkeys(range(len(site.sensors))), None)
    first = itertools.islice(windows, MOST_WINDOWS)
    usable = [each for each in first if not site.too_few([capture.sensor for capture in each])]
    collection, varied = _Collection(flat), []
    for index, problem in enumerate(pose(flat, usable)):
        varied += [index] * collection.add(problem)
        if collection.full:
            break
    ready = [sensor for sensor, views in enumerate(collection.views) if len(views) >= FEWEST_CHANNELS]
    if not ready:
        raise collection.refusal(len(usable))
    tables = Tables(flat)
    responses = {sensor: learn_response(tables, sensor, collection.captures[sensor]) for sensor in ready}
    shaped, notes = _changed(given, responses, None), list[str]()
    if site.has_arrays:
        shaped, notes = calibrate_antennas(shaped, pose(shaped, usable))
    judged = varied[:_MOST_JUDGED]
    # The windows between are posed too, since clocks are followed from each to the next.
    problems = (each for index, each in enumerate(pose(shaped, usable[: judged[-1] + 1])) if index in judged)
    curves, results = [], []
    for problem in problems:
        summaries = weigh(problem)[0]
        curves += [
            likelihood_of_errors(each.estimate.posterior)
            for each in summaries
            if each.estimate.posterior.heard
        ]
        found, noise = estimate_of(problem, summaries), problem.noise_variances
        results.append(
            Result(
                method="refined",
                locations=found.locations,
                suspects={name: each.text for name, each in found.suspects.items()},
                suspect_codes={name: each.code for name, each in found.suspects.items()},
                noise_variances=noise,
            )
        )
    error_m = shared_range_error_m(curves, site.parameters.range_error_m)
    calibrated = _changed(given, responses, error_m).model_copy(update={"sensors": shaped.sensors})
    channels = dict(zip(site.sensor_ids, map(len, collection.views), strict=True))
    notes += summary_of_suspects(calibrated, results[::-1])
    return Calibration(calibrated, len(varied), channels, tuple(notes))
