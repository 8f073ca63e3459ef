"""What the method's benchmarks share: windows to solve, and the CPU time of solving them."""

import time
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

import dlm


def prepare():
    threadpool_limits(1)
    dlm.warm_up()


@contextmanager
def timed(into):
    """Append the block's CPU time in ms to the list `into`."""
    start = time.process_time()
    yield
    into.append((time.process_time() - start) * 1e3)


class Bench:
    """One site, with its tables built, and the times and errors of the windows solved at it so far."""

    def __init__(self, scene, seed, waveforms=None, site=None):
        self.scene, self.rng = scene, np.random.default_rng(seed)
        site = site or scene.site(self.rng)
        if waveforms:
            sources = [{"id": f"ue{index}", "waveform": each} for index, each in enumerate(waveforms)]
            site = dlm.Site.model_validate({**site.model_dump(), "sources": sources})
        self.localizer = dlm.Localizer(site)
        self.stage1_ms, self.stage2_ms, self.errors_m = [], {}, {}

    def window(self):
        """Draw a window, and run Stage 1 at every sensor."""
        site = self.localizer.site
        self.seen = seen = self.scene.observe(site, self.rng)
        with timed(self.stage1_ms):
            self.captures = list(
                map(self.localizer.clean, site.sensor_ids, seen.samples, seen.noise_variance)
            )

    def fuse(self, method, solver="native"):
        with timed(self.stage2_ms.setdefault((method, solver), [])):
            result = self.localizer.fuse(self.captures, method=method, solver=solver)
        found = np.array([(place.x, place.y) for place in result.locations], dtype=float)
        self.errors_m.setdefault((method, solver), []).extend(
            np.linalg.norm(found - self.seen.positions, axis=1)
        )
        return self.stage2_ms[method, solver][-1]
