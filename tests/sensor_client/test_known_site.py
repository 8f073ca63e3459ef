"""`send` through an outage at its start, and through a new version of its site."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from typer.testing import CliRunner

import dlm
from sensor_client import known_site
from sensor_client.center import Center
from sensor_client.cli import app
from sensor_client.errors import CenterError, UnavailableError
from sensor_client.known_site import KnownSite, check_same_cuts
from tests.support.center import RunningCenter, eventually, free_port
from tests.support.traffic import Traffic


def recording(traffic, path, windows):
    np.save(path, np.tile(traffic.scene.observe(traffic.site, traffic.rng).samples[0], windows))
    return path


def send(*arguments):
    return CliRunner().invoke(app, ["send", *map(str, arguments), "--sensor", "s1"], catch_exceptions=False)


def test_it_starts_during_an_outage_and_the_next_run_delivers(center, site_name, tmp_path, caplog):
    with RunningCenter(tmp_path, workers=0, redis_url=center.store_url) as front:
        traffic = Traffic(center.http, site_name).register()
        file = recording(traffic, tmp_path / "s1.npy", 2)
        common = [file, "--url", front.url, "--site", site_name, "--spool", tmp_path / "spool"]
        send(*common)
        front.kill()
        with pytest.raises(UnavailableError, match="unsent captures wait"):
            send(*common, "--first-window", 11, "--patience", 0.3)
        assert "running on the last known site" in caplog.text
        front.start()
        assert "delivered 4 captures" in send(*common, "--first-window", 21).stdout
    assert traffic.get("/locations/12").status_code in (200, 202)


@pytest.mark.parametrize("copy", [None, b"", b'{"sensors": 3}', b"\xff\xfe"])
def test_with_no_readable_copy_it_waits_and_then_says_why(tmp_path, caplog, copy):
    with Center(f"http://127.0.0.1:{free_port()}") as away:
        known = KnownSite(away, "s1", tmp_path, patience_s=0.1)
        if copy is not None:
            known.path.write_bytes(copy)
        with pytest.raises(UnavailableError, match="cannot reach"), known:
            pass
    assert "no copy of the site is kept" in caplog.text


def test_a_copy_does_not_stand_in_for_a_site_that_the_center_lacks(center, site_name, tmp_path):
    with Center(center.url, site_name) as client:
        known = KnownSite(client, "s1", tmp_path)
        known.path.write_text(Traffic().site.model_dump_json())
        with pytest.raises(CenterError, match="404"), known:
            pass


def test_a_new_version_is_taken_up_and_kept(center, traffic, tmp_path, monkeypatch):
    monkeypatch.setattr(known_site, "POLL_S", 0.02)
    with Center(center.url, traffic.name) as client, KnownSite(client, "s1", tmp_path) as known:
        document = traffic.document
        document["sensors"][0]["clock_offset_s"] = 3e-8
        center.http.put(f"/sites/{traffic.name}", json=document).raise_for_status()
        eventually(lambda: known.localizer.site.sensors[0].clock_offset_s == 3e-8)
    assert json.loads(known.path.read_bytes())["sensors"][0]["clock_offset_s"] == 3e-8
    check_same_cuts(traffic.site, known.localizer.site, "s1")


def test_a_running_send_cleans_with_the_new_version(center, traffic, tmp_path, monkeypatch):
    monkeypatch.setattr(known_site, "POLL_S", 0.01)
    used, clean = [], dlm.Localizer.clean

    def clean_and_change_the_site(localizer, *arguments, **options):
        used.append(localizer.site.description)
        change = {"description": "second"} if len(used) == 1 else {"window_period_s": 1.0}
        center.http.put(f"/sites/{traffic.name}", json=traffic.document | change).raise_for_status()
        eventually(lambda: followers[0].localizer is not localizer)
        return clean(localizer, *arguments, **options)

    followers, enter = [], KnownSite.__enter__
    monkeypatch.setattr(KnownSite, "__enter__", lambda self: followers.append(self) or enter(self))
    monkeypatch.setattr(dlm, "warm_up", lambda *_, **__: None)  # it would clean a window of its own
    monkeypatch.setattr(dlm.Localizer, "clean", clean_and_change_the_site)
    file = recording(traffic, tmp_path / "s1.npy", 5)
    with pytest.raises(dlm.SiteError, match=r"changes window_period_s.*start the command again"):
        send(file, "--url", center.url, "--site", traffic.name, "--spool", tmp_path)
    assert used == [traffic.site.description, "second"]
    assert [traffic.get(f"/locations/{window}").status_code == 404 for window in (2, 3)] == [False, True]


def test_progress_shows_on_a_terminal(center, traffic, tmp_path):
    command = [sys.executable, "-m", "sensor_client", "send", recording(traffic, tmp_path / "s1.npy", 3)]
    command += ["--sensor", "s1", "--url", center.url, "--site", traffic.name, "--spool", tmp_path]
    reader, terminal = pty.openpty()
    env = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=env) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while more := os.read(reader, 4096):
                shown += more
        assert process.stdout.read() == b"s1: delivered 3 captures, of windows 1 to 3\n"
    os.close(reader)
    assert b"0 cut" in shown and b"3 cut, 3 delivered, 0 waiting" in shown
