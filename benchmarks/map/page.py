"""Feed the page 100 results a second through a real service, and watch its responsiveness and memory.

python -m benchmarks.map.page
"""

import argparse
import re
import sys
import tempfile
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

from tests.support.browser import NO_BROWSER, chromium, find_chromium
from tests.support.center import RunningCenter
from tests.support.made_up import true_position
from tests.support.published import Publisher
from tests.support.traffic import Traffic

LAP = 200
SAMPLES = 8

# Milliseconds from pressing Pause until the page shows that it has paused.
PRESS_PAUSE = """async () => {
  const [button, began] = [document.getElementById("pause"), performance.now()];
  button.click();
  while (button.textContent !== "Resume") await new Promise(requestAnimationFrame);
  const took = performance.now() - began;
  button.click();
  return took;
}"""


class Feeder(threading.Thread):
    """Writes one lap of made-up results to the site's stream, again and again, as new windows.

    With `apart`, each result has one source, as those of reports do.
    """

    def __init__(self, center, sources, apart, rate):
        super().__init__(daemon=True)
        self.publisher = Publisher(center.store_url, Traffic(center.http).register())
        names = {f"ue{number + 1}": number for number in range(sources)}
        for step in range(4 if apart else LAP):
            places = {name: true_position(step, 8 * number / sources) for name, number in names.items()}
            for group in [dict([each]) for each in places.items()] if apart else [places]:
                self.publisher.publish(step / 10, group)
        self.key, self.rate = "fusion:results:default", rate
        self.lap = [fields[b"result"] for _, fields in self.publisher.client.xrange(self.key)]
        self.sent, self.stop = 0, threading.Event()

    def run(self):
        began = time.monotonic()
        while not self.stop.wait(began + self.sent / self.rate - time.monotonic()):
            window, result = b"%d" % (self.sent + 1), self.lap[self.sent % len(self.lap)]
            now = datetime.now(UTC).isoformat().encode()
            for field, value in {
                b"window": window,
                b"opened_at": now,
                b"time_ns": b"%d" % time.time_ns(),
            }.items():
                result = re.sub(rb'"%b":"[^"]+"' % field, b'"%b":"%b"' % (field, value), result)
            self.publisher.client.xadd(self.key, {"window": window, "result": result})
            self.sent += 1


def watch(page, feeder, seconds):
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def reading():
        metrics = {each["name"]: each["value"] for each in session.send("Performance.getMetrics")["metrics"]}
        return metrics | {"sent": feeder.sent, "time": time.monotonic()}

    print("results  a second  behind by  main thread busy  pause takes  heap  nodes")
    for _ in range(SAMPLES):
        before = reading()
        page.wait_for_timeout(1e3 * seconds / SAMPLES)
        after, shown = reading(), int(page.get_attribute("#window", "title").split()[-1])
        span_s, pause_ms = after["time"] - before["time"], page.evaluate(PRESS_PAUSE)
        session.send("HeapProfiler.collectGarbage")
        tidy = reading()
        print(
            f"{after['sent']:7} {(after['sent'] - before['sent']) / span_s:9.0f} "
            f"{max(after['sent'] - shown, 0) / feeder.rate:8.2f} s "
            f"{(after['TaskDuration'] - before['TaskDuration']) / span_s:17.0%} {pause_ms:9.0f} ms "
            f"{tidy['JSHeapUsedSize'] / 1e6:4.1f} MB {tidy['Nodes']:5.0f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sources", type=int, default=8)
    parser.add_argument("--apart", action="store_true", help="a result for each source")
    parser.add_argument("--rate", type=float, default=100, help="results a second")
    parser.add_argument("--seconds", type=float, default=120)
    options = parser.parse_args()
    if not find_chromium():
        sys.exit(NO_BROWSER)
    with (
        tempfile.TemporaryDirectory() as folder,
        RunningCenter(Path(folder), workers=0) as center,
        chromium() as browser,
    ):
        feeder = Feeder(center, options.sources, options.apart, options.rate)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(center.url)
        feeder.start()
        try:
            watch(page, feeder, options.seconds)
        finally:
            feeder.stop.set()
            feeder.join()


if __name__ == "__main__":
    main()
