"""Run `fusion-center serve` on a temporary folder, feed it with `sensor_client simulate`, and stop both."""

import argparse
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx

import dlm

COMMANDS = Path(sys.executable).parent
USUAL_PORT = 8000
START_TIMEOUT_S = 900
LIVE = ["--forever", "--speed", "1.5", "--quiet"]


def free_port(wanted: int) -> int:
    """Return `wanted` if nothing listens there, or else any free port."""
    try:
        listener = socket.create_server(("127.0.0.1", wanted))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    with listener:
        return int(listener.getsockname()[1])


@contextmanager
def running(*command: str | Path, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Run a command, and interrupt it on the way out. FUSION_* settings meant for a real center stay out."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("FUSION_")}
    process = subprocess.Popen(command, env=environment, **options)
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            process.wait(30)
        process.kill()


def wait_until_ready(url: str, center: subprocess.Popen[bytes], log: Path, check: str = "readyz") -> None:
    deadline = time.monotonic() + START_TIMEOUT_S
    with httpx.Client(trust_env=False) as http:
        while center.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if http.get(f"{url}/{check}").is_success:
                    return
            time.sleep(0.25)
    sys.exit(f"{log.read_text()}error: the fusion center did not start")


def main() -> int:
    parser = argparse.ArgumentParser(
        "scripts/demo", description=__doc__, epilog="Other options go to `sensor_client simulate`."
    )
    parser.add_argument("--live", action="store_true", help="keep a source walking, and print the map's URL")
    parser.add_argument("--port", type=int, help=f"default: {USUAL_PORT}, or a free one if that is taken")
    options, extra = parser.parse_known_args()
    port = options.port or free_port(USUAL_PORT if options.port is None else 0)
    url = f"http://127.0.0.1:{port}"
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)

    print("Starting the fusion center (its first start compiles for a minute or two)", flush=True)
    with tempfile.TemporaryDirectory(prefix="dlm-demo-") as folder, open(f"{folder}/log", "w") as log:
        serve = [COMMANDS / "fusion-center", "serve", "--port", str(port), "--data-dir", f"{folder}/data"]
        simulate = [COMMANDS / "sensor_client", "simulate", "--sensors", "5", "--url", url]
        simulate += ["--spool", f"{folder}/spool", *(LIVE if options.live else []), *extra]
        try:
            with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
                center = stack.enter_context(running(*serve, "--workers", "1", stdout=log, stderr=log))

                def start_sensors() -> subprocess.Popen[bytes]:
                    wait_until_ready(url, center, Path(log.name), "healthz")
                    return stack.enter_context(running(*simulate))

                sensors = pool.submit(start_sensors)
                # Here there is a terminal for its progress bar. The worker and the sensors wait for it.
                dlm.warm_up([dlm.DEFAULT_METHOD], explain=False, arrays=False, learned=False)
                wait_until_ready(url, center, Path(log.name))
                if options.live:
                    print(f"\nThe live map is at {url}/   (Ctrl-C stops it)\n", flush=True)
                return sensors.result().wait()
        except KeyboardInterrupt:
            return 0 if options.live else 130


if __name__ == "__main__":
    sys.exit(main())
