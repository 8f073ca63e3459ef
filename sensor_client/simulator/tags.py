"""Simulated equipment that gives reports: anchors in a hall, and tags that the site does not list."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from dlm import Report, Site
from dlm.base.arrays import Floats
from dlm.model.schedule import NANOSECONDS
from dlm.model.site import Area
from dlm.simulation.layout import sensor_layout
from dlm.simulation.motion import draw_walk

Kind = Literal["range", "time", "bearing", "srs"]

HALL = Area(x_min=-25, x_max=25, y_min=-15, y_max=15)
ERROR_M, ERROR_DEG = 0.1, 2.0
DETOUR_M, DETOUR_DEG = 2.0, 25.0  # of a blocked path: the mean excess, and the deviation
_WALKS = 50  # further tags share these, each at a place of its own


class Round(NamedTuple):
    """One emission of every tag."""

    time_ns: int  # they all lie within half a period after this
    positions: Floats
    reports: list[Report]
    names: Sequence[str] = ()  # of those at `positions`, if they come and go


@dataclass(frozen=True)
class Tags:
    kind: Kind = "range"
    sensors: int = 8
    sources: int = 1
    blocked: int = 1
    speed_m_s: float = 0.0
    rate_hz: float = 10.0
    seed: int | None = None

    @property
    def names(self) -> list[str]:
        return [f"tag-{number}" for number in range(1, self.sources + 1)]

    def site(self) -> Site:
        places = enumerate(sensor_layout(self.sensors, HALL).tolist(), 1)
        sensors = [{"id": f"s{number}", "x": x, "y": y} for number, (x, y) in places]
        return Site.model_validate({"sensors": sensors, "area": HALL, "timing": "tdoa"})

    def rounds(self, start_ns: int) -> Iterator[Round]:
        rng, site = np.random.default_rng(self.seed), self.site()
        box = 0.7 * np.array([HALL.x_min, HALL.x_max, HALL.y_min, HALL.y_max])
        walks = [draw_walk(rng, box, 1.0) for _ in range(min(self.sources, _WALKS))]
        along_m, phases = rng.uniform(0, 100, self.sources), rng.uniform(0, 0.5, self.sources)
        for index in itertools.count():
            times_s, positions = (index + phases) / self.rate_hz, np.empty((self.sources, 2))
            for first, walk in enumerate(walks):
                positions[first::_WALKS] = walk.position((along_m + self.speed_m_s * times_s)[first::_WALKS])
            each = zip(self.names, (times_s * NANOSECONDS).tolist(), positions, strict=True)
            reports = [
                report
                for name, after_ns, place in each
                for report in self._reports(site, name, start_ns + round(after_ns), place, rng)
            ]
            yield Round(start_ns + round(index / self.rate_hz * NANOSECONDS), positions, reports)

    def _reports(
        self, site: Site, name: str, time_ns: int, place: Floats, rng: np.random.Generator
    ) -> Iterator[Report]:
        hidden = rng.permutation(self.sensors) < self.blocked
        for sensor, blocked in zip(site.sensors, hidden, strict=True):
            east, north = place[0] - sensor.x, place[1] - sensor.y
            range_m = math.hypot(east, north) + rng.normal(0, ERROR_M) + blocked * rng.exponential(DETOUR_M)
            fields: dict[str, float] = {"time_ns": time_ns, "range_m": round(range_m, 3)}
            if self.kind == "bearing":
                turned = rng.normal(0, DETOUR_DEG if blocked else ERROR_DEG)
                fields = {
                    "time_ns": time_ns,
                    "bearing_deg": round((math.degrees(math.atan2(east, north)) + turned) % 360, 2),
                }
            elif self.kind == "time":
                whole_ns, rest_ns = divmod(range_m / site.propagation_speed_m_s * NANOSECONDS, 1)
                fields = {"time_ns": time_ns + int(whole_ns), "arrival_s": round(rest_ns, 3) / NANOSECONDS}
            yield Report.model_validate({"sensor": sensor.id, "source": name} | fields)
