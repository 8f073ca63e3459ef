"""What a sensor spends on a live stream of 2.4 MS/s from ZMQ: python -m benchmarks.live [SECONDS]"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import zmq

from tests.support.center import RunningCenter
from tests.support.radios import zmq_message
from tests.support.town import town

RATE, MESSAGE, CARRIER_HZ = 2_400_000, 4096, 433.9e6


def measure(center, folder, name, shift_hz, seconds):
    site = town(sample_rate_hz=RATE, window_samples=8192, window_period_s=0.1, window_timeout_s=0.1)
    center.http.put(f"/sites/{name}", content=site.model_dump_json()).raise_for_status()
    samples = np.random.default_rng(0).standard_normal(2 * MESSAGE).view(complex)
    with zmq.Context() as context, context.socket(zmq.XPUB) as radio:
        radio.rcvtimeo, radio.linger = 60_000, 0
        address = f"gnuradio://127.0.0.1:{radio.bind_to_random_port('tcp://127.0.0.1')}"
        options = ["--sensor", "s0", "--url", center.url, "--site", name, "--spool", folder]
        with subprocess.Popen([sys.executable, "-m", "sensor_client", "send", address, *options]) as sensor:
            try:
                radio.recv()
                began, process, marks = time.monotonic(), psutil.Process(sensor.pid), []
                tags = {"rx_time": (int(time.time()), 0.0), "rx_rate": RATE, "rx_freq": CARRIER_HZ - shift_hz}
                for index in range(0, seconds * RATE, MESSAGE):
                    radio.send(zmq_message(index, samples, **(tags if index == 0 else {})))
                    time.sleep(max(began + index / RATE - time.monotonic(), 0))
                    if index >= len(marks) * seconds * RATE / 4 - MESSAGE:
                        marks.append(
                            (index / RATE, sum(process.cpu_times()[:2]), process.memory_info().rss / 1e6)
                        )
            finally:
                sensor.terminate()
    (first_s, first_cpu, first_mb), (last_s, last_cpu, last_mb) = marks[1], marks[-1]
    windows = len(center.http.get("/locations", params={"site": name, "limit": 1000}).json())
    share = (last_cpu - first_cpu) / (last_s - first_s)
    print(
        f"{name}: {share:.2f} of a core, {first_mb:.0f} then {last_mb:.0f} MB, {windows} of {10 * seconds} windows"
    )


if __name__ == "__main__":
    duration_s = int(sys.argv[1]) if sys.argv[1:] else 20
    with tempfile.TemporaryDirectory() as scratch, RunningCenter(Path(scratch)) as running:
        measure(running, scratch, "as-tuned", 0.0, duration_s)
        measure(running, scratch, "retuned", 3e5, duration_s)
