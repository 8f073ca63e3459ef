"""The compose file as a project of its own, on a free port, that leaves nothing behind."""

import json
import os
import secrets
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from demo import free_port

ROOT = Path(__file__).resolve().parents[2]
LABEL = "org.opencontainers.image.title=dlm-fusion"
STAND_INS = {
    "FUSION_PYTHON_IMAGE": "dlm-stand-in-python:bookworm",
    "FUSION_REDIS_IMAGE": "dlm-stand-in-redis:bookworm",
    "FUSION_WHEELS": "build/wheels",
}


def require(holds: object, expected: str) -> None:
    if not holds:
        sys.exit(f"error: expected {expected}")


def wait_for(condition: Callable[[], object], expected: str, timeout_s: float = 180) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition():
        require(time.monotonic() < deadline, f"{expected} within {timeout_s:g} s")
        time.sleep(0.5)


def succeeds(*command: str) -> bool:
    try:
        return subprocess.run(command, capture_output=True, timeout=600).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def docker(*arguments: str) -> str:
    return subprocess.run(
        ["docker", *arguments], check=True, stdout=subprocess.PIPE, text=True
    ).stdout.strip()


def inspect(container: str) -> dict[str, Any]:
    return dict(json.loads(docker("inspect", container))[0])


def prepare_stand_ins() -> None:
    """Build the stand-in images, and fill a wheel folder for a build with no network."""
    subprocess.run([ROOT / "scripts/stand-in-images"], check=True)
    # Debian's Python 3.11.2 is old enough for redis-py to need async-timeout.
    wanted = ["--constraint", "constraints.txt", ".", "hatchling", "async-timeout"]
    download = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", STAND_INS["FUSION_WHEELS"]]
    subprocess.run([*download, *wanted], check=True, cwd=ROOT)


class Stack:
    def __init__(self) -> None:
        require(succeeds("docker", "info"), "a Docker engine that answers")
        modern = succeeds("docker", "compose", "version")
        require(modern or shutil.which("docker-compose"), "`docker compose` or `docker-compose`")
        self.project = f"dlm-test-{secrets.token_hex(4)}"
        port = free_port(0)
        self.url = f"http://127.0.0.1:{port}"
        self.environment = os.environ | {"FUSION_PORT": str(port), "FUSION_ADMIN_TOKEN": ""}
        self._command = ["docker", "compose"] if modern else ["docker-compose"]
        self._command += ["--file", str(ROOT / "docker-compose.yml"), "--project-name", self.project]
        self._no_pulling = ["--pull", "never"] if modern else []
        self._extra_containers: list[str] = []

    def compose(self, *arguments: str, **options: Any) -> str:
        command = [*self._command, *arguments]
        return str(subprocess.run(command, check=True, env=self.environment, text=True, **options).stdout)

    def follow(self, commands: str, folder: str) -> None:
        """Run a block of the manual on this project. `docker-compose` 1 has no --wait."""
        script = commands.replace("docker compose", shlex.join(self._command)).replace(" --wait", "")
        subprocess.run(
            ["bash", "-eo", "pipefail", "-c", script], check=True, env=self.environment, cwd=folder
        )

    def up(self, *arguments: str) -> None:
        """The base images must be here already."""
        self.compose("up", "--detach", *self._no_pulling, *arguments)

    def has_base_images(self) -> bool:
        """Whether the Python and Redis images that the compose file names are here or can be pulled."""
        lines = (line.split() for line in self.compose("config", stdout=subprocess.PIPE).splitlines())
        images = {words[1] for words in lines if words and words[0] in ("PYTHON_IMAGE:", "image:")}
        return all(
            succeeds("docker", "image", "inspect", image) or succeeds("docker", "pull", image)
            for image in images
        )

    def containers(self, *services: str) -> list[str]:
        return self.compose("ps", "-q", *services, stdout=subprocess.PIPE).split()

    def wait_until_healthy(self) -> None:
        containers = self.containers()
        wait_for(
            lambda: all(inspect(name)["State"]["Health"]["Status"] == "healthy" for name in containers),
            "every container to be healthy",
        )

    @property
    def network(self) -> str:
        return f"{self.project}_default"

    def start_beside(self, *command: str) -> str:
        """Run a command in a container of the project's image that can reach the service."""
        image = inspect(self.containers("service")[0])["Image"]
        self._extra_containers.append(
            docker("run", "--pull=never", "--detach", "--network", self.network, image, *command)
        )
        return self._extra_containers[-1]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure:
                self.compose("logs", "--tail", "30")
                for container in self._extra_containers:
                    print(docker("logs", "--tail", "30", container))
        finally:
            for container in self._extra_containers:
                succeeds("docker", "rm", "--force", container)
            self.compose("down", "--volumes", "--remove-orphans")
            # The layers stay for a day, as a cache for the next run.
            for image in docker("images", f"{self.project}?*", "--format", "{{.Repository}}").split():
                succeeds("docker", "rmi", "--no-prune", image)
            succeeds(
                "docker", "image", "prune", "--force", "--filter", f"label={LABEL}", "--filter", "until=24h"
            )
