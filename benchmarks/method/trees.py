"""Today's code beside the last release's, each in processes of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASE = "b73817e"
TODAY = Path(__file__).parents[2]
PRODUCT = ("dlm", "fusion_store", "sensor_client", "service", "worker", "scripts")


@contextmanager
def trees(commit=RELEASE):
    """The folders that hold the commit's code and today's."""
    archive = subprocess.run(["git", "archive", commit, *PRODUCT], cwd=TODAY, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"error: this needs a clone whose history holds {commit}")
    with tempfile.TemporaryDirectory(prefix="dlm-release-") as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as packed:
            packed.extraction_filter = getattr(tarfile, "data_filter", None)
            packed.extractall(folder)
        yield Path(folder), TODAY


def python_in(tree, *arguments, **settings):
    """An interpreter that imports the product from `tree`, and the benchmarks from here."""
    paths = os.pathsep.join(map(str, (tree, TODAY)))
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"} | settings
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], cwd=tree, env=environment, **pipes)


@contextmanager
def probe(tree, *arguments):
    """A function that has `probe.py` solve its next window, and returns the figures; None once it has failed."""
    with python_in(tree, "-m", "benchmarks.method.probe", *map(str, arguments)) as process:

        def window():
            try:
                os.write(process.stdin.fileno(), b"\n")
            except BrokenPipeError:
                return None
            return json.loads(process.stdout.readline() or "null")

        yield window
