"""`fusion-center` as an operator runs it."""

import json
import shutil
import signal

import pytest

from dlm import Site
from fusion_store import FORMAT_VERSION
from tests.support.center import (
    RunningCenter,
    RunningStore,
    eventually,
    free_port,
    fusion_center,
    fusion_center_here,
    is_running,
)
from tests.support.traffic import Traffic

SITE_FILE = """
sample_rate_hz = 20e6
window_samples = 100
max_delay_s = 2e-6
area = {{ x_min = -100, x_max = 100, y_min = -100, y_max = 100 }}
sensors = [{{ id = "a", x = 0, y = 50 }}, {{ id = "b", x = 50, y = -40 }}, {{ id = "c", x = -50, y = -40 }}]
[[sources]]
id = "tag"
waveform = {{ kind = "samples", real = {real}, imag = {imag}, periodic = true }}
"""


def assert_one_line(completed, *words):
    assert completed.returncode != 0
    (line,) = completed.stderr.splitlines()
    assert all(word in line for word in words), line


def test_a_taken_port_is_one_line_and_makes_no_folder(center, tmp_path):
    completed = fusion_center("serve", "--port", center.port, "--data-dir", tmp_path / "data")
    assert_one_line(completed, str(center.port), "in use")
    assert not (tmp_path / "data").exists()


def test_a_data_folder_serves_one_center(center):
    assert_one_line(
        fusion_center("serve", "--port", 0, "--data-dir", center.data_dir), "another", "data folder"
    )
    assert center.http.get("/readyz").is_success


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["serve", "--host", "0.0.0.0"], ["FUSION_ADMIN_TOKEN", "--allow-unauthenticated"]),
        (["worker", "--redis-url", "localhost"], ["redis://"]),
    ],
)
def test_a_bad_option_is_one_line(arguments, words, tmp_path):
    assert_one_line(fusion_center(*arguments, port=0, data_dir=tmp_path), *words)


def test_a_bad_setting_is_one_line():
    assert_one_line(fusion_center_here("worker", method="dml"), "method", "'dlm'")
    assert_one_line(fusion_center_here("worker", max_backlog="many"), "max_backlog")


@pytest.mark.parametrize("arguments", [["watch"], ["site", "list"]])
def test_an_absent_center_is_one_line(arguments):
    assert_one_line(
        fusion_center_here(*arguments, url=f"http://127.0.0.1:{free_port()}"), "cannot reach the center"
    )


def test_a_store_of_a_newer_format_is_one_line(tmp_path):
    with RunningStore(tmp_path) as store, store.client() as client:
        client.set("fusion:format", FORMAT_VERSION + 1)
        assert_one_line(fusion_center("serve", port=0, redis_url=store.url), "format", "newer")


def test_site_put_registers_a_file(center, site_name, tmp_path):
    waveform = Traffic().document["sources"][0]["waveform"]
    path = tmp_path / "site.toml"
    path.write_text(SITE_FILE.format(**waveform))
    completed = fusion_center_here("site", "put", path, "--url", center.url, "--site", site_name)
    assert completed.stdout.startswith("Registered"), completed.stderr
    assert Site.model_validate(center.http.get(f"/sites/{site_name}").json()) == Site.load(path)


def test_site_put_refuses_heights_whose_level_is_unclear(center, site_name, tmp_path):
    sensors = ", ".join(f'{{ id = "s{n}", lat = 48.1{n}, lon = 11.5{n * n}, z = 520 }}' for n in range(3))
    (path := tmp_path / "site.toml").write_text(f"sensors = [{sensors}]")
    completed = fusion_center_here("site", "put", path, "--url", center.url, "--site", site_name)
    assert completed.returncode == 1 and "give source_height_m" in completed.stderr
    assert center.http.get(f"/sites/{site_name}").status_code == 404


def test_watch_prints_the_stream(center, traffic):
    traffic.send(7)
    result = traffic.result(7)
    arguments = "watch", "--url", center.url, "--site", traffic.name, "--after", 0, "--count", 1
    assert fusion_center_here(*arguments).stdout.split()[:5] == [
        *("window", "7", "ue1", "x"),
        f"{result['locations'][0]['x']:.2f}",
    ]


def test_a_proxy_is_not_asked_for_a_center_on_this_machine(center, traffic, monkeypatch):
    traffic.send(1)
    for name in ("http_proxy", "https_proxy"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    for arguments in (["site", "list"], ["watch", "--after", 0, "--count", 1]):
        completed = fusion_center_here(*arguments, url=center.url, site=traffic.name)
        assert completed.returncode == 0, completed.stderr


def test_ctrl_c_leaves_no_process_and_a_restored_backup_finishes_what_was_accepted(tmp_path):
    deep = tmp_path / ("a folder whose path is too long for a socket " * 2)
    first = RunningCenter(deep, workers=0)
    first.quick_start = False
    with first:
        Traffic(first.http).register().send(1)
        children = first.children()
        first.kill()
        eventually(lambda: not any(map(is_running, children)))

    shutil.copytree(first.data_dir / "appendonlydir", deep / "restored" / "data" / "appendonlydir")
    with RunningCenter(deep / "restored", method="dlm") as second:
        assert Traffic(second.http).result(1)["method"] == "dlm"
        children = second.children()
        with second.subscribe():
            assert second.stop(signal.SIGINT) == 0
    assert len(children) == 2
    assert not any(map(is_running, children))
    assert {json.loads(line)["level"] for line in second.output().splitlines()} == {"info"}
