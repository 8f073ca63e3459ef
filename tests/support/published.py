"""Results written straight to a site's stream, of any sources at any times, with the tracks that a worker gives."""

import itertools
from datetime import UTC, datetime

import numpy as np
import redis

from dlm import Location
from dlm.model.ellipses import ellipse_of
from dlm.tracking import advance, measure, placed
from fusion_store.results import PublishedResult, Timings, TrackedLocation

START_NS = 1_772_366_400 * 10**9  # 2026-03-01T12:00:00Z
_PUBLISH = """
local cursor = redis.call('XADD', 'fusion:results:' .. ARGV[1], '*', 'window', ARGV[2], 'result', ARGV[3])
redis.call('HSET', 'fusion:site:' .. ARGV[1], 'head', cursor)
return cursor"""


def at(seconds):
    """The time so long after `START_NS`, as a query takes it."""
    return datetime.fromtimestamp(START_NS / 1e9 + seconds, UTC).isoformat()


class Publisher:
    def __init__(self, store_url, traffic, start_ns=START_NS, sigma_m=1.0):
        self.client, self.name, self.site = redis.Redis.from_url(store_url), traffic.name, traffic.site
        self.start_ns, self.sigma_m = start_ns, sigma_m
        self._tracks, self._windows = {}, itertools.count(1)

    def _location(self, source, seconds, position):
        if position is None:
            return TrackedLocation(source=source, x=None, y=None, z=None, quality="none")
        (x, y), ellipse = position, ellipse_of(self.sigma_m**2, 0, self.sigma_m**2)
        heard = self.site.sensor_ids
        seen = Location(source=source, x=x, y=y, z=0, quality="fix", ellipse=ellipse, los_sensors=heard)
        (seen,) = self.site.placed([seen])
        last = self._tracks.get(source)
        track = advance(
            last if last and last.time_s <= seconds else None,
            seconds,
            measure(self.site, seen),
            self.site.tracking,
        )
        self._tracks[source] = track
        return TrackedLocation(**vars(seen), track=track and placed(track.state(), self.site.origin))

    def publish(self, seconds, positions, **fields):
        """One window, with a position or None by source. Returns its cursor."""
        time_ns = self.start_ns + round(seconds * 1e9)
        defaults = {"window": f"w{next(self._windows)}", "revision": 1, "method": "refined"}
        result = PublishedResult(
            **defaults | fields,
            locations=[self._location(source, seconds, each) for source, each in positions.items()],
            site=self.name,
            site_version="0",
            time_ns=time_ns,
            opened_at=datetime.now(UTC),
            timings_ms=Timings(collect=20, queue=1, solve=3),
        )
        document = result.model_dump_json(exclude={"cursor", "truth"})
        cursor = self.client.eval(_PUBLISH, 0, self.name, result.window, document)
        return cursor.decode()

    def walk(self, source, path, start_s=0, seed=0):
        """A window each second at each point of `path`, with errors as large as the ellipses say."""
        noisy = path + np.random.default_rng(seed).normal(0, self.sigma_m, np.shape(path))
        return [self.publish(start_s + step, {source: point}) for step, point in enumerate(noisy)]

    def close(self):
        self.client.close()


YARD = {
    "name": "Двор <b>",
    "polygon": [{"x": x, "y": y} for x, y in [(0, -60), (30, -60), (30, 60), (0, 60)]],
}
# At 1 m a second: up the yard's western edge, then east through it and out.
ALONG_THE_EDGE = np.array([(0, y) for y in range(-55, 45)], float)
THROUGH = np.array([(x, 45) for x in range(45)], float)
