"""Check the real Dockerfile and compose file: results by REST and websocket, and no window lost to faults."""

import argparse
import json
import math
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from typing import Any

import httpx
from compose_stack import ROOT, STAND_INS, Stack, docker, inspect, prepare_stand_ins, require, wait_for
from demo import COMMANDS, running
from websockets.sync.client import connect

WORKERS = 3
FAULT_WINDOWS = 600
FAULT_RATE_HZ = 10
OUTAGE_S = 20  # longer than the client's timeout, or TCP alone would hide the cut


def step(text: str) -> None:
    print(f"\n== {text}", flush=True)


def get(stack: Stack, path: str, **query: Any) -> Any:
    return httpx.get(stack.url + path, params=query, timeout=90, trust_env=False).raise_for_status().json()


def published(stack: Stack, site: str) -> list[dict[str, Any]]:
    """Every result of the site, read from the websocket up to the newest."""
    newest = get(stack, "/locations", site=site, limit=1)[0]["cursor"]
    results: list[dict[str, Any]] = []
    with connect(f"{stack.url.replace('http', 'ws')}/ws/locations?site={site}&after=0", proxy=None) as socket:
        while not results or results[-1]["cursor"] != newest:
            results.append(json.loads(socket.recv(timeout=30)))
    return results


def check_containers(stack: Stack) -> None:
    require(len(stack.containers("worker")) == WORKERS, f"{WORKERS} workers")
    (redis,), (service,) = stack.containers("redis"), stack.containers("service")
    require(not inspect(redis)["HostConfig"]["PortBindings"], "Redis not to be published")
    (binding,) = inspect(service)["NetworkSettings"]["Ports"]["8000/tcp"]
    require(binding["HostIp"] == "127.0.0.1", "the service on loopback alone")
    for container in (service, *stack.containers("worker")):
        require(docker("exec", container, "id", "-u") != "0", "no container of ours to run as root")
        require("/opt/kernels" not in docker("diff", container), "the image's kernels to need no compiling")


def check_results(stack: Stack) -> None:
    with tempfile.TemporaryDirectory() as spool:
        options = ["--sensors", "5", "--windows", "10", "--seed", "1", "--url", stack.url, "--spool", spool]
        with running(COMMANDS / "sensor_client", "simulate", *options) as sensors:
            require(sensors.wait() == 0, "the simulator to succeed")
    by_rest = [get(stack, f"/locations/{window}") for window in range(1, 11)]
    places = [result["locations"][0] for result in by_rest]
    require(statistics.median(math.hypot(at["x"] - 20, at["y"] - 30) for at in places) < 10, "the source")
    by_socket = {result["window"]: result["cursor"] for result in published(stack, "default")}
    require(
        by_socket == {result["window"]: result["cursor"] for result in by_rest}, "REST and websocket to agree"
    )


def check_faults(stack: Stack) -> None:
    options = ["--windows", str(FAULT_WINDOWS), "--rate", str(FAULT_RATE_HZ), "--site", "faults", "--quiet"]
    sensors = stack.start_beside("sensor_client", "simulate", "--url", "http://service:8000", *options)

    def let_windows_flow() -> None:
        def last() -> int:
            try:
                return int(get(stack, "/sites/faults/status", site="faults")["last_window"] or 0)
            except httpx.HTTPError:
                return 0

        wait_for(lambda: last() > 0, "the center to answer")  # or the count would start at an outage's 0
        before = last()
        wait_for(lambda: last() >= before + 20, "windows to flow")
        require(last() < FAULT_WINDOWS, "windows to be left for the next fault")

    let_windows_flow()
    step("Killing a worker container")
    docker("kill", stack.containers("worker")[0])
    let_windows_flow()
    step("Killing and restarting Redis")
    (redis,) = stack.containers("redis")
    docker("kill", redis)
    time.sleep(2)
    docker("start", redis)
    let_windows_flow()
    step(f"Cutting the sensors' container off the network for {OUTAGE_S} s")
    docker("network", "disconnect", stack.network, sensors)
    time.sleep(OUTAGE_S)
    docker("network", "connect", stack.network, sensors)

    wait_for(lambda: not inspect(sensors)["State"]["Running"], "the sensors to finish", 600)
    output = subprocess.check_output(["docker", "logs", sensors], stderr=subprocess.STDOUT, text=True)
    print(output)
    require("cannot reach" in output, "the sensors to notice the cut")
    require(inspect(sensors)["State"]["ExitCode"] == 0, "the sensors to succeed")
    results = published(stack, "faults")
    whole = {
        result["window"] for result in results if result["status"] == "done" and not result["missing_sensors"]
    }
    lost = [window for window in range(1, FAULT_WINDOWS + 1) if str(window) not in whole]
    require(not lost, f"a result from all sensors for windows {lost}")
    copies = Counter((result["window"], result["revision"]) for result in results)
    require(max(copies.values()) == 1, "each revision to be published once")
    print(f"{FAULT_WINDOWS} windows, none lost; {len(results)} revisions, none published twice")


def check_backup(stack: Stack) -> None:
    """A zone shows that the history came back, since only the history holds it."""
    corners = [{"x": 0, "y": 0}, {"x": 40, "y": 0}, {"x": 0, "y": 50}]
    httpx.put(f"{stack.url}/zones/dock", json={"polygon": corners}, trust_env=False).raise_for_status()
    paths = "/sites", "/locations/1", "/zones/dock"
    before = [get(stack, path) for path in paths]
    section = (ROOT / "docs/docker.md").read_text("utf-8").split("## Backups")[1].split("\n## ")[0]
    back_up, restore = re.findall(r"```sh\n(.*?)```", section, re.S)
    with tempfile.TemporaryDirectory() as folder:
        stack.follow(back_up + restore, folder)
    stack.wait_until_healthy()
    require([get(stack, path) for path in paths] == before, "a backup to bring back sites, results and zones")


def main() -> None:
    parser = argparse.ArgumentParser("scripts/test-compose", description=__doc__)
    parser.add_argument(
        "--stand-ins",
        action="store_true",
        help="build on images made from Debian's packages, as happens anyway if none can be pulled",
    )
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Stack() as stack:
        if options.stand_ins or not stack.has_base_images():
            step("Using stand-in images and a wheel folder")
            prepare_stand_ins()
            stack.environment |= STAND_INS
        step(f"Building, and starting with {WORKERS} workers")
        stack.up("--build", "--scale", f"worker={WORKERS}")
        stack.wait_until_healthy()
        step("Simulating five sensors from the host")
        check_results(stack)
        check_containers(stack)
        step("Simulating five sensors from a container")
        check_faults(stack)
        step("Replacing every container, and keeping the volume")
        before = get(stack, "/locations/1")
        stack.compose("down")
        stack.up()
        stack.wait_until_healthy()
        require(get(stack, "/locations/1") == before, "results to outlast their containers")
        step("Backing up and restoring, as the manual says")
        check_backup(stack)
    print("\nThe compose stack works")


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(f"error: {' '.join(map(str, error.cmd))} failed")
    except KeyboardInterrupt:
        sys.exit(130)
