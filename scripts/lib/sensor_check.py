"""Check the sensor-only install: its size, and the tutorial's recordings, sent with the center up and down.

Run it with the Python of a whole install, in an empty folder, and give it the sensor's virtual environment.
"""

import csv
import math
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
from demo import COMMANDS, free_port, running, wait_until_ready

MOST_SHARE = 0.6
MOST_ERROR_M = 10
SENSORS = ("s1", "s2", "s3", "s4", "s5")
TUTORIAL_SITE = "--sample-rate 20e6 --window-period 0.001 --waveform gaussian,seed=1,bandwidth_hz=10e6"


def require(holds: object, expected: str) -> None:
    if not holds:
        sys.exit(f"error: expected {expected}")


def run(*command: str | Path) -> None:
    with running(*command, stdout=subprocess.DEVNULL) as process:
        require(process.wait() == 0, f"{' '.join(map(str, command))} to succeed")


def megabytes(folder: Path) -> float:
    return sum(path.lstat().st_size for path in folder.rglob("*")) / 1e6


@contextmanager
def center(port: int) -> Iterator[None]:
    serve = [COMMANDS / "fusion-center", "serve", "--port", str(port), "--workers", "1"]
    with open("center.log", "w") as log, running(*serve, stdout=log, stderr=log) as process:
        wait_until_ready(f"http://127.0.0.1:{port}", process, Path(log.name))
        yield


def send(client: Path, url: str, sensor: str, *options: str) -> list[str | Path]:
    where = ["--sensor", sensor, "--site", "field", "--url", url, "--spool", "spool"]
    return [client, "send", f"recordings/{sensor}.sigmf-meta", *where, *options]


def worst_error_m(url: str) -> float:
    """Over all the recorded windows, each located from every sensor."""
    errors_m = []
    for truth in csv.DictReader(Path("recordings/truth.csv").read_text().splitlines()):
        query = {"site": "field", "wait": "60"}
        result = httpx.get(
            f"{url}/locations/{truth['window']}", params=query, timeout=70, trust_env=False
        ).json()
        require(result.get("status") == "done" and not result["missing_sensors"], f"a whole result: {result}")
        (found,), lat = result["locations"], float(truth["lat"])
        east = (found["lon"] - float(truth["lon"])) * math.cos(math.radians(lat))
        errors_m.append(math.radians(math.hypot(east, found["lat"] - lat)) * 6.371e6)
    return max(errors_m)


def main() -> None:
    sensor_venv, port = Path(sys.argv[1]).absolute(), free_port(0)
    client, url = sensor_venv / "bin/sensor_client", f"http://127.0.0.1:{port}"
    alone, whole = megabytes(sensor_venv), megabytes(Path(sys.prefix))
    print(
        f"The sensor-only install takes {alone:.0f} MB, {alone / whole:.0%} of the whole one's {whole:.0f} MB"
    )
    require(alone <= MOST_SHARE * whole, f"at most {MOST_SHARE:.0%}")

    run(client, "simulate", "--record", "recordings", "--windows", "5", "--seed", "1")
    run(COMMANDS / "dlm", "site", "init", "recordings/sensors.csv", "-o", "site.toml", *TUTORIAL_SITE.split())
    with center(port):
        run(COMMANDS / "fusion-center", "site", "put", "site.toml", "--site", "field", "--url", url)
        for sensor in SENSORS:
            run(*send(client, url, sensor, "--windows", "1"))
    with ExitStack() as stack:
        senders = []
        for sensor in SENSORS:
            log = stack.enter_context(open(f"{sensor}.log", "w"))
            command = send(client, url, sensor, "--patience", "600")
            senders.append(stack.enter_context(running(*command, stdout=log, stderr=log)))
            while "keeping captures" not in (said := Path(log.name).read_text()):
                require(senders[-1].poll() is None, f"{sensor} to run while the center is down: {said}")
                time.sleep(0.1)
        with center(port):
            require(all(sender.wait() == 0 for sender in senders), "every sensor to deliver its spool")
            error_m = worst_error_m(url)
    print(f"Sensors that started during an outage delivered every window; the worst is {error_m:.1f} m off")
    require(error_m < MOST_ERROR_M, f"errors under {MOST_ERROR_M} m")


if __name__ == "__main__":
    main()
