"""A window of SRS channel estimates, as a problem for each handset that it names.

Each is solved alone, on its own subcarriers and about its own arrivals, so the cost follows the handsets that are
present, and their delays may be negative.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dlm.base.arrays import Complexes
from dlm.errors import CaptureError
from dlm.frontend.channels import Channels
from dlm.frontend.responses.bank import GUARD_TAPS, table_taps
from dlm.frontend.responses.fit import Fit, FittedChannels
from dlm.frontend.responses.front_end import Fitted, ResponsesFrontEnd
from dlm.frontend.responses.placing import TAIL, Placed, about_paths, placed
from dlm.frontend.responses.profile import Profile
from dlm.frontend.responses.shares import Share, share_of
from dlm.frontend.responses.shorter import rebuilt
from dlm.frontend.responses.tones import Response, as_one
from dlm.frontend.window import Window
from dlm.methods import DEFAULT_SOLVER
from dlm.methods.identity import mistakable, neighbours, second_set
from dlm.methods.problem import Estimate, Problem
from dlm.model import causes
from dlm.model.causes import Cause
from dlm.model.estimates import (
    AnyCapture,
    ChannelEstimates,
    check_order,
    is_alike,
    sounding_waveforms,
    takes_estimates,
)
from dlm.model.result import Location
from dlm.model.site import Site
from dlm.solvers.grid import Grid

Raw = defaultdict[str, set[str]]  # by source, those whose estimates hold the very same received values


@dataclass(frozen=True, eq=False, kw_only=True)
class SoundedPart(Problem):
    fit: Fit

    @cached_property
    def restored(self) -> Window:
        return self.fit.window

    @cached_property
    def channels(self) -> Channels:
        return FittedChannels(self.fit)

    def from_epoch(self, found: Location) -> Location:
        """With its times counted from the window's epoch."""
        emission_s = None if found.emission_time_s is None else found.emission_time_s + self.later_s
        arrivals_s = {sensor: each + self.later_s for sensor, each in found.first_arrivals_s.items()}
        return found.model_copy(update={"emission_time_s": emission_s, "first_arrivals_s": arrivals_s})


class Sounded(NamedTuple):
    parts: list[SoundedPart]
    unsolved: dict[str, Cause]  # by source that is named, why it has no part

    @property
    def noise_variances(self) -> dict[str, float]:
        """By sensor, the mean over the handsets."""
        found = defaultdict(list)
        for sensor, variance in (pair for part in self.parts for pair in part.noise_variances.items()):
            found[sensor].append(variance)
        return {sensor: sum(each) / len(each) for sensor, each in found.items()}

    def joined(
        self, sources: Iterable[str], estimates: Sequence[Estimate], reported: Collection[str]
    ) -> Estimate:
        """The parts' estimates as one, with a location for each of `sources` but those left to their reports."""
        locations, suspects = {}, dict[str, Cause]()
        for part, estimate in zip(self.parts, estimates, strict=True):
            found = part.from_epoch(estimate.locations[0])
            doubted = found.x is not None and part.doubts
            locations[found.source] = found.doubted(part.doubts[found.source]) if doubted else found
            suspects = estimate.suspects | suspects
        solved = [each.convergence for each in estimates if each.convergence]
        return Estimate(
            [
                locations.get(source) or Location.missing(source, self.unsolved.get(source, causes.NOT_HEARD))
                for source in sources
                if source in locations or source not in reported
            ],
            min(solved, key=lambda each: each.converged, default=None),
            suspects,
        )


class Sounder:
    """For a site whose waveforms are all SRS."""

    def __init__(self, site: Site, front_end: ResponsesFrontEnd) -> None:
        self.site, self._front_end, self._waves = site, front_end, sounding_waveforms(site)
        self._resources = {source: wave.resource for source, wave in self._waves.items()}
        self._sharing = defaultdict(list)
        for source, resource in self._resources.items():
            self._sharing[resource].append(source)

    @classmethod
    def of(cls, site: Site, front_end: ResponsesFrontEnd) -> "Sounder | None":
        """None for a site that takes no estimates, or whose references must be fitted beside the handsets."""
        has_references = any(source.position for source in site.sources)
        return cls(site, front_end) if takes_estimates(site) and not has_references else None

    def pose(self, window: Sequence[AnyCapture]) -> Sounded | None:
        """None if some sensors sent samples, or raw estimates hold several sequences, which are fitted together."""
        estimates = [each for each in window if isinstance(each, ChannelEstimates)]
        if len(estimates) < len(window):
            return None
        links, raw, overlap = self._links(estimates)
        return None if overlap else self._parts(links, raw, links, len(window))

    def apart(self, window: Sequence[ChannelEstimates], wanted: Collection[str]) -> Sounded:
        """For Stage 1 alone. Handsets with different sequences are noise to one another."""
        return self._parts(*self._links(window)[:2], wanted, len(window))

    def _links(self, window: Sequence[ChannelEstimates]) -> tuple[dict[str, list[Response]], Raw, bool]:
        site, links = self.site, defaultdict[str, list[Response]](list)
        sounded = {each.sensor: (each, each.sounded(site, self._waves)) for each in window}
        if len(sounded) < len(window):
            twice = next(each.sensor for each in window if sounded[each.sensor][0] is not each)
            raise CaptureError("sensor", f"{twice!r} has two captures in one window")
        for index, sensor in ((at, each) for at, each in enumerate(site.sensors) if each.id in sounded):
            given, by_source = sounded[sensor.id]
            for source, looks in by_source.items():
                wave, rows = self._waves[source], looks.reshape(-1, looks.shape[-1])
                start_s = given.start_s - sensor.clock_offset_s - wave.start_s
                links[source].append(
                    Response(index, rows, wave.tone_spacing_hz, start_s, given.noise_variance)
                )
        return links, *self._raw(max((values for _, values in sounded.values()), key=len))

    def _raw(self, estimates: Mapping[str, Complexes]) -> tuple[Raw, bool]:
        """Also whether handsets with different sequences are among them."""
        groups, names, overlap = defaultdict[str, set[str]](set), list(estimates), False
        held: dict[tuple[object, ...], list[tuple[str, Complexes]]] = defaultdict(list)
        received, owners = np.zeros(self.site.window_samples, complex), np.full(self.site.window_samples, -1)
        for index, source in enumerate(names if len(names) > 1 else ()):
            wave, resource = self._waves[source], self._resources[source]
            bins, values = wave.subcarriers(), estimates[source][0, 0] * wave.sequence()
            if twin := next((name for name, its in held[resource] if is_alike(values, its)), None):
                groups[source] = groups[twin]
                groups[twin].update((source, twin))
            else:
                held[resource].append((source, values))
                shared = owners[bins] >= 0
                overlap |= is_alike(values[shared], received[bins[shared]])
            received[bins], owners[bins] = values, index
        return groups, overlap

    def _parts(
        self, links: Mapping[str, list[Response]], raw: Raw, wanted: Iterable[str], count: int
    ) -> Sounded:
        """Of a window that `count` sensors sent."""
        found = dict[str, SoundedPart | Cause]()
        for source in wanted:
            sensors = [self.site.sensors[link.sensor].id for link in links[source]]
            if len(sensors) < count and self.site.too_few(sensors):
                found[source] = causes.NOT_HEARD
            else:
                found[source] = self._part(source, links[source], links.keys() - raw[source], raw[source])
        return Sounded(
            [each for each in found.values() if isinstance(each, SoundedPart)],
            {source: each for source, each in found.items() if isinstance(each, Cause)},
        )

    def _part(
        self, source: str, links: list[Response], apart: set[str], raw: set[str]
    ) -> SoundedPart | Cause:
        site, wave, front_end = self.site, self._waves[source], self._front_end
        check_order(source, wave, max((link.values for link in links), key=np.linalg.norm))
        near = {
            name: self._waves[name]
            for name in self._sharing[wave.resource]
            if name == source or name not in apart
        }
        profile = Profile(as_one(links), front_end.span_s)
        ports = len(wave.shifts_on_comb) if profile.tones.size == wave.tones else 1
        if len(neighbours(source, near, raw, profile.tones)) == 1:
            profile = front_end.profile(profile, ports)
        elif ports > 1:
            profile = Profile(profile.tones.folded(ports), profile.span_s)
        handsets = neighbours(source, near, raw, profile.tones)
        tap_s, timed = profile.tones.tap_s, site.timing == "toa"
        share, doubt = Share(), None
        if len(handsets) == 1 and front_end.is_aliased(profile.tones):
            found, doubt = self._unwrapped(profile)
        else:
            early_s = 0 if timed else front_end.span_s + wave.advance_error_s
            share = share_of(profile, handsets, site.max_delay_s / tap_s, early_s / tap_s)
            if share.rival:
                return mistakable(share.rival)
            if share.stray is not None and not share.own:
                return causes.heard_elsewhen(share.stray * tap_s)
            found = self._about(profile, share, early_s)
        centre_hz = float(wave.subcarriers()[wave.tones // 2]) * wave.subcarrier_spacing_hz
        part = self._problem(source, found, centre_hz)
        return second_set(part, 0, share) or (replace(part, doubts={source: doubt}) if doubt else part)

    def _about(self, profile: Profile, share: Share, early_s: float) -> Placed:
        """Every link's direct path lies within the site's span of the first arrival."""
        tones, span = profile.tones, profile.span
        first, last = -math.ceil(early_s / tones.tap_s), math.ceil(self.site.max_delay_s / tones.tap_s)
        if own := share.own:
            spare = tones.size - (own.last - own.first)
            first = own.first - min(span, spare * 3 // 5) if early_s else 0
            last = max(own.last + TAIL, own.first + span)
        room = None
        if share.free:
            begin, end = share.free
            inner = own or (max(begin, 0), min(end, last))
            first = max(first, (begin + inner[0]) // 2) if early_s else 0
            last = max(min(last, (inner[1] + end) // 2), first + 2)
            room = max(end - last, 0)
        return placed(profile, np.full(len(tones.counts), first * tones.tap_s), max(last - first, 2), room)

    def _unwrapped(self, profile: Profile) -> tuple[Placed, Cause | None]:
        """The links on a longer circle, each with the whole periods that the layout calls for."""
        front_end, tones, site = self._front_end, profile.tones, self.site
        found = about_paths(profile, periodic=True)
        group = Fitted([], front_end.fit(found), found.zeros_s, 1 / tones.spacing_hz)
        places, tap_s = site.sensor_positions[list(tones.sensors)], found.profile.tones.tap_s
        zeros_s, doubtful = front_end.unwrapped(group, places, timed=site.timing == "toa")
        zero_s = min(zeros_s.min(), 0.0) if site.timing == "toa" else zeros_s.min()
        laters = np.rint((zeros_s - zero_s) / tap_s).astype(int).clip(max=8 * tones.size)
        size, window = table_taps(laters.max() + tones.size + GUARD_TAPS, 1 << 20), group.fit.window
        links = [
            Response(
                sensor,
                rebuilt(group.fit, row, size, later)[0],
                1 / (size * tap_s),
                zeros_s[row] + window.starts_s[row] - later * tap_s,
                window.noise_variances[row],
            )
            for row, (sensor, later) in enumerate(zip(tones.sensors, laters.tolist(), strict=True))
        ]
        zeros_s = np.full(len(links), 0.0 if site.timing == "toa" else zero_s)
        doubt = causes.ALIASED if doubtful else None
        return placed(Profile(as_one(links), profile.span_s), zeros_s, size), doubt

    def _problem(self, source: str, found: Placed, centre_hz: float) -> SoundedPart:
        tables = self._front_end.bank.tables(found.profile.tones, found.taps, centre_hz)
        named = tables.site.sources[0].model_copy(update={"id": source})
        tables = tables.serving(tables.site.model_copy(update={"sources": (named,)}))
        fit = self._front_end.fit(found, tables)
        removed = [paths.later_arrivals() for paths in fit.path_lists]
        rows = zip(removed, fit.window.starts_s.tolist(), strict=True)
        posted = fit.window.with_samples(
            fit.window.samples - [paths.signal(tables, start_s) for paths, start_s in rows]
        )
        return SoundedPart(
            Grid(tables.site),
            posted,
            list(removed),
            DEFAULT_SOLVER,
            antennas=fit.antennas(),
            unsounded=len(removed) * (self.site.window_samples - found.profile.tones.size),
            centre_hz=centre_hz,
            later_s=float(found.zeros_s[0]),
            fit=fit,
        )
