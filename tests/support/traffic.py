"""A site and its captures, for tests of the service."""

import json
from fractions import Fraction
from itertools import islice

import numpy as np

from dlm import Capture, Site
from dlm.recordings import cut_windows
from dlm.simulation import Scene
from dlm.simulation.streams import as_recordings, streams
from sensor_client.simulator.tags import Tags

TRUTH = (20.0, 30.0)


class Traffic:
    """The paper's site with direct paths only, so that raw samples are clean as they are."""

    def __init__(self, http=None, name="default", sources=1, seed=0, scene=None, **site_changes):
        self.http, self.name = http, name
        self.scene = scene or Scene(channel="none", blocked=0, snr_db=40, sources=sources)
        self.rng = np.random.default_rng(seed)
        self.site = self.scene.site(self.rng).model_copy(update=site_changes)

    @property
    def document(self):
        return json.loads(self.site.model_dump_json())

    def register(self):
        self.http.put(f"/sites/{self.name}", json=self.document).raise_for_status()
        return self

    def captures(self, positions=None):
        """One new window, as a JSON object for each sensor."""
        seen = self.scene.observe(self.site, self.rng, positions)
        return [
            Capture(sensor=sensor, samples=samples, noise_variance=variance).model_dump(
                mode="json", exclude_defaults=True
            )
            for sensor, samples, variance in zip(
                self.site.sensor_ids, seen.samples, seen.noise_variance, strict=True
            )
        ]

    def by_sensor(self, windows):
        """For each sensor, its (window, capture) pairs of these new windows."""
        of_each = zip(*(self.captures() for _ in windows), strict=True)
        return [list(zip(windows, captures, strict=True)) for captures in of_each]

    def post(self, window, capture, **options):
        return self.http.post(
            f"/windows/{window}/samples", params={"site": self.name}, json=capture, **options
        )

    def send(self, window, captures=None):
        """Post a whole window, or these captures of it."""
        for capture in self.captures() if captures is None else captures:
            response = self.post(window, capture)
            assert response.status_code == 202, response.text

    def batch(self, items, **options):
        """Post (window, capture) pairs in one request."""
        body = {"captures": [{"window": str(window), "capture": capture} for window, capture in items]}
        return self.http.post("/captures", params={"site": self.name}, json=body, **options)

    def send_many(self, windows):
        captures = self.captures()
        response = self.batch((window, capture) for window in windows for capture in captures)
        assert {outcome["status"] for outcome in response.json()["outcomes"]} == {202}

    def get(self, path, **query):
        return self.http.get(path, params={"site": self.name, **query})

    def result(self, window):
        response = self.get(f"/locations/{window}", wait=50)
        assert response.status_code == 200, response.text
        return response.json()


class BurstTraffic(Traffic):
    """A site with a burst trigger. Burst n is sent at some time in its own `SHARE` samples of the stream."""

    START_S, SHARE, RATE_HZ = 1772366400, 1000, 20_000_000

    def __init__(self, http=None, name="default", seed=0, scene=None, **site_changes):
        super().__init__(
            http, name, seed=seed, scene=scene or Scene(channel="none", blocked=0, snr_db=42, timing="tdoa")
        )
        source = {"id": "ue1", "waveform": {"kind": "gaussian", "seed": 1, "length": 100}}
        changes = {"trigger": "burst", "window_samples": 144, "sources": [source]}
        self.site = Site.model_validate(dict(self.site) | changes | site_changes)

    @classmethod
    def burst_of(cls, window):
        return (window - cls.START_S * 10**9) * cls.RATE_HZ // 10**9 // cls.SHARE

    def by_sensor(self, windows):
        """What each sensor detects of these consecutive bursts, under its own epochs. Any sensor may come first."""
        site, count = self.site, self.SHARE * len(windows)
        times_s = (np.arange(0, count, self.SHARE) + self.rng.uniform(50, 800, len(windows))) / self.RATE_HZ
        emissions = [(time_s, self.scene.observe(site, self.rng)) for time_s in times_s]
        rows = streams(site, emissions, count, self.scene.noise_variance, self.rng, emissions[0][1].receivers)
        recordings = as_recordings(site, rows, self.START_S + Fraction(windows[0] * self.SHARE, self.RATE_HZ))

        def item(sensor, cut):
            capture = Capture(sensor=sensor, samples=cut.samples, start_s=cut.start_s, cleaned=False)
            return cut.window, capture.model_dump(mode="json", exclude_defaults=True)

        return [
            [item(sensor, cut) for cut in cut_windows(recordings[sensor], site, sensor)]
            for sensor in self.rng.permutation(site.sensor_ids).tolist()
        ]


class TagTraffic(Traffic):
    """Five anchors that report ranges of four tags. Window n is tag n % 4 in round n // 4."""

    START_NS, TAGS = 1772366400 * 10**9, Tags(sensors=5, sources=4, blocked=0, speed_m_s=1, seed=0)

    def __init__(self, http=None, name="default", seed=0):
        self.http, self.name, self.site = http, name, self.TAGS.site()
        self._reports = (report for each in self.TAGS.rounds(self.START_NS) for report in each.reports)

    @classmethod
    def number_of(cls, result):
        return (int(result["time_ns"]) - cls.START_NS) // 10**8 * 4 + cls.TAGS.names.index(result["source"])

    def by_sensor(self, windows):
        """Of the next so many windows. A report has no window to name."""
        items = [(None, report.model_dump(mode="json")) for report in islice(self._reports, 5 * len(windows))]
        return [items[sensor::5] for sensor in range(5)]


def error_m(location):
    return float(np.hypot(location["x"] - TRUTH[0], location["y"] - TRUTH[1]))
