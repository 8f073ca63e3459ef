"""UWB anchors whose clocks run free, through a real center; and docs/uwb.md, run as it is written."""

import csv
import json
import os
import re
import runpy
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from dlm.simulation.anchors import Anchors
from fusion_store.connection import connect
from tests.dlm.test_free_clocks import hall
from tests.support.center import RunningCenter, eventually
from tests.support.traffic import Traffic
from tests.test_tutorial import APPS, ROOT

SECONDS = 4


def test_the_walkthrough_ends_in_tracks_offline_and_live(center, tmp_path, monkeypatch):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "uwb.md").read_text("utf-8"), re.S)
    blocks.remove("fusion-center serve\n")
    example = runpy.run_path(str(ROOT / "examples" / "uwb_testbed.py"))
    monkeypatch.chdir(tmp_path)
    env = {"FUSION_URL": center.url, "FUSION_SPOOL": str(tmp_path / "spool")}
    for line in "".join(blocks).splitlines():
        name, *words = shlex.split(line)
        if "|" in words:
            python = shlex.quote(sys.executable)
            line = line.replace("python examples", f"{python} {shlex.quote(str(ROOT))}/examples")
            line = line.replace("| sensor_client", f"--seconds {SECONDS} | {python} -m sensor_client")
            subprocess.run(line, shell=True, env=os.environ | env, check=True, timeout=60)
        elif name == "python":
            monkeypatch.setattr(sys, "argv", [*words, "--seconds", str(SECONDS)])
            example["main"]()
        elif name == "curl":
            url = words[0].removeprefix("http://127.0.0.1:8000")
            eventually(lambda url=url: len(center.http.get(url).json().get("points", ())) >= 3 * SECONDS)
            Path(words[2]).write_bytes(center.http.get(url).content)
        else:
            outcome = CliRunner().invoke(APPS[name], words, env=env, catch_exceptions=False)
            assert outcome.exit_code == 0, outcome.output

    path = np.array([example["PATHS"]["cart"](t) for t in np.arange(0, SECONDS, 0.01)])
    rows = [
        row for row in csv.DictReader(Path("tracks.csv").read_text().splitlines()) if row["source"] == "cart"
    ]
    offline = [(float(row["track_x"]), float(row["track_y"])) for row in rows]
    live = [(point["x"], point["y"]) for point in json.loads(Path("cart.json").read_text())["points"]]
    for points in (offline, live):
        assert np.median([np.hypot(*(path - point).T).min() for point in points]) < 0.15
    assert len(offline) >= 4 * SECONDS - 1 and Path("tracks.png").exists()


def test_reports_wait_for_their_clocks_which_stay_tied_though_the_center_is_killed(tmp_path):
    site, anchors = hall(count=4), Anchors(blocked=0, lost=0, period_s=0.5, bits=38)
    reports, emitted_s = anchors.log(site, {"tag": lambda _: (9, 7)}, 8, np.random.default_rng(0))

    def post(first_s, last_s):
        some = [each for each, t in zip(reports, emitted_s, strict=True) if first_s <= t < last_s]
        body = {"reports": [each.model_dump(mode="json") for each in some]}
        return {each["status"] for each in center.http.post("/reports", json=body).json()["outcomes"]}

    def stored():
        return center.metric('fusion_reports_total{outcome="stored"}')

    with RunningCenter(tmp_path, workers=0) as center:
        traffic = Traffic(center.http, "default")
        traffic.site = site
        traffic.register()
        assert post(0, 0.3) == {202}
        time.sleep(0.6)
        assert stored() == 0
        assert post(0.3, 4) == {202}
        with connect(
            center.store_url
        ) as store:  # a kill while reports are being passed on can split a window
            eventually(lambda: not store.xlen("fusion:untied:default/reports"))
        center.kill()
        center.start()
        assert (post(3, 4), post(4, 8)) == ({200}, {202})
        eventually(lambda: stored() == len(reports))
        with connect(center.store_url) as store:
            sizes = [store.hlen(key) for key in store.keys("fusion:captures:*")]
            assert sizes == [4] * len(set(emitted_s))
            eventually(lambda: not store.xlen("fusion:untied:default/reports"))
