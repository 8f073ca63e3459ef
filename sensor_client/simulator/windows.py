"""The windows of a simulation."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dlm import Site
from dlm.base.arrays import Floats
from dlm.model.site import Position
from dlm.simulation import Observation, Scene
from dlm.simulation.streams import by_wrong_clocks

WALKING_RATE_HZ = 10.0  # a walk needs a pace: the center takes a window's time from when it arrives
REFERENCE = Position(x=-20, y=-10)
_FOREVER_WINDOWS = 100  # a run with no end allows for the drift of so many


@dataclass(frozen=True)
class RunPlan:
    scene: Scene
    windows: int | None = 20  # None runs until stopped
    rate_hz: float | None = None  # None is as fast as the center answers
    speed_m_s: float = 0.0
    seed: int | None = None
    drifts_ppm: Sequence[float] = (0.0,)  # how fast each sensor's clock runs
    reference: bool = False  # the last source stands at `REFERENCE`, and the site says so
    epoch_offset_s: float = 0.0  # of recordings
    at_any_time: bool = False  # in recordings, sources send a burst at a random time in each period

    def drifted_s(self, index: float) -> Floats:
        """How far ahead each clock has run by this window."""
        return np.asarray(np.array(self.drifts_ppm) * 1e-6 * index / (self.rate_hz or WALKING_RATE_HZ))

    def site(self) -> Site:
        """The same for every run with no seed, so that such runs share one version of the site."""
        site = self.scene.site(np.random.default_rng([self.seed or 0, 0]))
        if not self.reference:
            return site
        up = {} if site.area.z_min is None else {"z": self.scene.source_height_m}
        sources = (
            *site.sources[:-1],
            site.sources[-1].model_copy(update={"position": REFERENCE.model_copy(update=up)}),
        )
        drifted_s = float(np.abs(self.drifted_s(self.windows or _FOREVER_WINDOWS)).max())
        parameters = site.parameters.model_copy(
            update={"max_clock_error_s": drifted_s + site.max_delay_s / 4}
        )
        return site.model_copy(update={"sources": sources, "parameters": parameters})

    def observations(self, site: Site) -> Iterator[Observation]:
        """The sources stand where the seed puts them, or walk; the channel is new in each window."""
        rng = np.random.default_rng(None if self.seed is None else [self.seed, 1])
        positions = self.scene.draw_positions(rng)
        walks = self.scene.draw_walks(rng, self.speed_m_s) if self.speed_m_s else []
        period_s = 1 / (self.rate_hz or WALKING_RATE_HZ)
        for index in itertools.islice(itertools.count(), self.windows):
            moved = [walk.position(index * period_s) for walk in walks]
            places = np.array(moved or positions)
            if self.reference:
                places[-1] = REFERENCE.x, REFERENCE.y
            seen = self.scene.observe(site, rng, places)
            if any(self.drifts_ppm):
                seen = replace(seen, samples=by_wrong_clocks(site, seen, self.drifted_s(index), rng))
            yield seen
