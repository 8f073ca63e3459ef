"""All that a site can learn from its windows: its receivers from samples, and then the rest from evidence."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dlm.errors import CalibrationError
from dlm.evidence import Evidence, Link
from dlm.frontend.first_arrivals import QUICK
from dlm.learning.changes import SensorCorrection, sensor_corrections, site_lines
from dlm.learning.clocks.tying import tie_windows
from dlm.learning.learner import Learner, named
from dlm.learning.misfits import with_misfits
from dlm.learning.receivers.antennas import calibrate_antennas
from dlm.learning.receivers.collection import FEWEST_CHANNELS, Collection, counted, without_responses
from dlm.learning.truth import Truth, check_names, checked, paired, place_of
from dlm.learning.upkeep import Upkeep
from dlm.methods.problem import Problem
from dlm.methods.refined.weighing import weigh
from dlm.model.geography.places import Sensor
from dlm.model.site import Site

MOST_WINDOWS = 5000  # that are looked at
_FOR_RECEIVERS = 200  # the first so many, whose samples are held in memory
_MOST_SAMPLED = 600  # with samples and no truth


class WindowProblems(NamedTuple):
    """One window under one site."""

    parts: list[Problem]  # its samples
    reported: list[Evidence]  # the sources that have none


Building = Callable[[Site, Iterable[Any]], Iterator[WindowProblems]]


@dataclass(frozen=True)
class Calibration:
    site: Site
    stated: Site
    windows: int
    channels: dict[str, int]  # by sensor that gave samples, the different channels that it heard well
    notes: tuple[str, ...] = ()
    shortfall: str | None = None  # why the clocks, the survey and the errors could not be learned

    @property
    def corrections(self) -> dict[str, SensorCorrection]:
        """By sensor, for those that have any."""
        return sensor_corrections(self.stated, self.site)

    def summary(self) -> list[str]:
        """A line for each sensor, some for the site, and the notes."""
        corrections, lines = self.corrections, []
        for sensor in self.site.sensors:
            found = [*corrections.get(sensor.id, SensorCorrection()).phrases(), *self._receiver(sensor)]
            lines.append(f"{sensor.id}: {'; '.join(found) or 'as stated'}")
        shortfall = [f"No more was learned: {self.shortfall}"] if self.shortfall else []
        return [*lines, *site_lines(self.stated, self.site), *self.notes, *shortfall]

    def _receiver(self, sensor: Sensor) -> Iterator[str]:
        if (count := self.channels.get(sensor.id)) is None:
            return
        found = "flat, as far as these windows show"
        if count < FEWEST_CHANNELS:
            found = f"response not calibrated: at least {FEWEST_CHANNELS} are needed"
        elif response := sensor.response:
            found = f"gain varies by {np.ptp(response.gain_db):.1f} dB "
            found += f"and phase by {np.ptp(response.phase_deg):.0f}°"
        yield f"{counted(count, 'different channel')}, {found}"


def _evidence(built: WindowProblems) -> list[Evidence]:
    return [*(each.evidence(QUICK) for part in built.parts for each in weigh(part)[0]), *built.reported]


def _known(built: Iterable[WindowProblems]) -> Iterator[Problem]:
    return (part for each in built for part in each.parts[:1] if not part.site.unknown_waveforms)


def _chosen(windows: Iterable[Any], truths: list[Truth] | None, most: int) -> Iterator[tuple[Any, Truth]]:
    """Spread evenly over a sequence, and the first of anything else."""
    pairs = paired(windows, truths)
    if not isinstance(windows, Sequence) or len(windows) <= most:
        return itertools.islice(pairs, most)
    return itertools.compress(pairs, np.diff(np.arange(len(windows) + 1) * most // len(windows)))


def _learner(site: Site, found: list[list[Evidence]], truths: list[Truth]) -> Learner:
    pairs = [(each, its) for window, its in zip(found, truths, strict=True) for each in window]
    return Learner(
        site, [each for each, _ in pairs], [place_of(site, each.source, its) for each, its in pairs]
    )


def _cuts_paths_off(learner: Learner) -> bool:
    """Whether a clock is so far behind that a near source's direct path comes before any searched delay."""
    site, clocks_m = learner.site, learner.clocks_m
    sample_m = site.propagation_speed_m_s / site.sample_rate_hz if site.takes_samples else math.inf
    return any(
        clocks_m[link.sensor] < -sample_m and link.shift_m + link.arrivals[0].median < 0
        for each in learner.windows
        for link in each.links
        if link.arrivals
    )


def _heard_on_time(learner: Learner, windows: list[Any], build: Building) -> list[list[Evidence]]:
    """Searched under the clocks that were learned, and put back on the stated ones."""
    site, clocks_m = learner.site, learner.clocks_m
    sensors = tuple(
        each.model_copy(
            update={"clock_offset_s": each.clock_offset_s + clocks_m[each.id] / site.propagation_speed_m_s}
        )
        for each in site.sensors
    )

    def stated(link: Link) -> Link:
        return link if link.is_range else link._replace(shift_m=link.shift_m + clocks_m[link.sensor])

    return [
        [each._replace(links=tuple(map(stated, each.links))) for each in _evidence(built)]
        for built in build(site.model_copy(update={"sensors": sensors}), windows)
    ]


def _tied(site: Site, windows: Iterable[Any]) -> tuple[Site, Iterable[Any]]:
    has_references = any(source.position and not source.waveform for source in site.sources)
    return tie_windows(site, windows) if has_references else (site, windows)


def follow(stated: Site, windows: Iterable[Any], build: Building) -> Calibration:
    """A calibrated site is corrected only where the newest windows show that it has changed. Any other learns."""
    if not stated.is_calibrated:
        return learn(stated, windows, None, build, misfits=True)
    site, windows = _tied(stated, windows)
    newest = [list(each) for each in deque(windows, _MOST_SAMPLED if site.takes_samples else MOST_WINDOWS)]
    found, truths = [_evidence(built) for built in build(site, newest)], list[Truth]([None] * len(newest))
    if _cuts_paths_off(learner := _learner(site, found, truths)):
        learner = _learner(site, found := _heard_on_time(learner, newest, build), truths)
    upkeep = Upkeep(site, [each for window in found for each in window], learner)
    return Calibration(upkeep.followed_site(), stated, len(found), {})


def learn(
    stated: Site,
    windows: Iterable[Any],
    truth: Iterable[Truth] | None,
    build: Building,
    *,
    misfits: bool = False,
) -> Calibration:
    """Errors are learned again from nothing; the sensors' corrections, and their doubt, are the start.

    With `misfits`, it is enough to learn that most windows fit no position, or that they now do.
    """
    tied, windows = _tied(stated, windows)
    truth = None if truth is None else checked(stated, truth)
    most = _MOST_SAMPLED if stated.takes_samples and truth is None else MOST_WINDOWS
    pairs = _chosen(windows, truth, most)
    first = [(list(window), its) for window, its in itertools.islice(pairs, _FOR_RECEIVERS)]
    flat = without_responses(tied).model_copy(update={"learned": None})
    collection, found, held = Collection(flat), list[list[Evidence]](), [window for window, _ in first]
    for built in build(flat, held):
        found.append(_evidence(built))
        for problem in _known([built]):
            collection.add(problem)
    responses, notes = collection.responses(), list[str]()
    sensors = [
        bare.model_copy(update={"response": responses[index]}) if index in responses else own
        for index, (bare, own) in enumerate(zip(flat.sensors, stated.sensors, strict=True))
    ]
    site = flat.model_copy(update={"sensors": tuple(sensors)})
    if site.has_arrays and responses:
        site, notes = calibrate_antennas(site, _known(build(site, held)))
    if site != flat:
        found, pairs = [], itertools.chain(first, pairs)
    truths, (rest, their_truths) = [its for _, its in first[: len(found)]], itertools.tee(pairs)
    for built, (_, its) in zip(build(site, (window for window, _ in rest)), their_truths, strict=True):
        found.append(_evidence(built))
        truths.append(its)
    check_names(found, truths)
    shortfall = None
    try:
        learner = _learner(site, found, truths)
        if _cuts_paths_off(learner):
            again = list(_chosen(windows, truth, most)) if isinstance(windows, Sequence) else first
            heard = _heard_on_time(learner, [window for window, _ in again], build)
            learner = _learner(site, heard, [its for _, its in again])
        site = learner.learned_site(stated.learned)
        notes += learner.notes
    except CalibrationError as error:
        if misfits and (wary := with_misfits(site, [each for window in found for each in window])):
            site = wary
        elif not (responses or site.clocks.courses or (misfits and stated.learned)):
            raise (collection.refusal() or error) from None
        shortfall = str(error)
        if stated.is_calibrated:
            site = named(site.model_copy(update={"learned": stated.learned}))
    channels = (
        dict(zip(site.sensor_ids, collection.channels, strict=True)) if any(collection.channels) else {}
    )
    return Calibration(site, stated, len(found), channels, tuple(notes), shortfall)
