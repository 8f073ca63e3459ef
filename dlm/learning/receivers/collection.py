"""The captures that each sensor's response is learned from."""

import numpy as np

from dlm.errors import CalibrationError
from dlm.frontend.tables import Tables
from dlm.learning.receivers.responses import Heard, agreement, learn_response, mean_delay_s
from dlm.learning.receivers.variety import View, is_new, view_of
from dlm.methods.problem import Problem
from dlm.model.response import Response
from dlm.model.site import Site

FEWEST_CHANNELS = 6  # that differ, at a sensor
_ENOUGH_CHANNELS = 40
_LEAST_SNR_DB = 17
_AGREED = 3.5  # standard errors, at one sensor; half as many do if most sensors reach them
_SOUND = (
    0.7  # the mean chance of exact receivers from which there is no flaw to learn; a faint window gives 0.6
)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def without_responses(site: Site) -> Site:
    """The mean delay of each moves into its sensor's `clock_offset_s`."""
    if not any(sensor.response for sensor in site.sensors):
        return site
    tables = Tables(site.sampled)
    sensors = tuple(
        each.model_copy(
            update={
                "response": None,
                "clock_offset_s": each.clock_offset_s + mean_delay_s(tables, each.response),
            }
        )
        for each in site.sensors
    )
    return site.model_copy(update={"sensors": sensors})


class Collection:
    """For each sensor, the captures that add a channel it has not heard before."""

    def __init__(self, site: Site) -> None:
        self._captures: list[list[Heard]] = [[] for _ in site.sensors]
        self._views: list[list[View]] = [[] for _ in site.sensors]
        self._tables: Tables | None = None
        self._exact: list[float] = []
        self._loud = self._windows = 0
        self._centre_hz = 0.0

    @property
    def channels(self) -> list[int]:
        return [len(views) for views in self._views]

    def _takes(self, tables: Tables, centre_hz: float) -> bool:
        """Channel estimates come with tables of their own. Those on the first one's tones count, under the
        longest.
        """
        kept = self._tables or tables
        shapes = [(each.site.sample_rate_hz, each.site.window_samples) for each in (kept, tables)]
        if self._tables and (shapes[0] != shapes[1] or abs(centre_hz - self._centre_hz) > shapes[0][0] / 100):
            return False
        self._tables, self._centre_hz = max(tables, kept, key=lambda each: each.site.max_delay_s), centre_hz
        return True

    def add(self, problem: Problem) -> None:
        """`problem` is of known waveforms, at a site with no responses."""
        window, channels, sources = problem.restored, problem.channels, range(len(problem.site.sources))
        self._windows += 1
        if not self._takes(window.tables, problem.centre_hz):
            return
        self._exact += [float(channels.fits(source).chances[0]) for source in sources]
        for row, sensor in enumerate(window.sensors):
            if problem.removed[row] is None or len(self._views[sensor]) >= _ENOUGH_CHANNELS:
                continue
            views = [view_of(channels, row, source) for source in sources]
            views = [view for view in views if view.snr > 10 ** (_LEAST_SNR_DB / 10)]
            self._loud += len(views)
            if new := [view for view in views if is_new(view, self._views[sensor])]:
                self._views[sensor] += new
                self._captures[sensor].append(
                    Heard(
                        window.samples[row].copy(),
                        float(window.noise_variances[row]),
                        float(window.starts_s[row]),
                    )
                )

    def responses(self) -> dict[int, Response | None]:
        """By the index of each sensor that heard enough. None is flat."""
        ready = [sensor for sensor, count in enumerate(self.channels) if count >= FEWEST_CHANNELS]
        tables, found = self._tables, dict[int, Response | None].fromkeys(ready)
        if tables is None or not ready or np.mean(self._exact) > _SOUND:
            return found
        agreements = {sensor: agreement(tables, sensor, self._captures[sensor]) for sensor in ready}
        least = 0.0 if np.median(list(agreements.values())) > _AGREED / 2 else _AGREED
        for sensor in (sensor for sensor in ready if agreements[sensor] > least):
            response = learn_response(tables, sensor, self._captures[sensor])
            found[sensor] = response and response.moved(self._centre_hz)
        return found

    def refusal(self) -> CalibrationError | None:
        """Why no sensor heard enough, if there were captures."""
        if not self._windows or max(self.channels) >= FEWEST_CHANNELS:
            return None
        cause = (
            f"too little variety: no sensor heard more than {counted(max(self.channels), 'different channel')}, "
            "and an echo that never changes looks like a filter's ripple"
        )
        if not self._loud:
            cause = f"no source was {_LEAST_SNR_DB} dB over the noise, or removed_paths were missing"
        return CalibrationError(
            f"{cause} ({counted(self._windows, 'window')}). Calibration takes {FEWEST_CHANNELS} channels "
            "or more, from a source that moves; the site is unchanged"
        )
