import sqlite3
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

from sensor_client import spool as spools
from sensor_client.errors import SpoolError
from sensor_client.spool import Spool, SpooledCapture, spool_path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new" / "s1.sqlite"


def windows(spool):
    return [entry.window for entry in spool.oldest(100, 10**6)]


def test_a_full_spool_drops_its_oldest(path):
    with closing(Spool(path, max_bytes=30)) as spool:
        dropped = [
            spool.add(window, b"x" * size)[1] for window, size in zip("abcd", (10, 10, 10, 15), strict=True)
        ]
        assert dropped == [0, 0, 0, 2]
        assert windows(spool) == ["c", "d"]
        assert spool.has_room(5) and not spool.has_room(6)
        with pytest.raises(SpoolError, match="exceeds"):
            spool.add("e", b"x" * 31)
        assert len(spool) == 2


def test_by_default_it_uses_the_disks_free_room_and_counts_what_it_drops(path, monkeypatch):
    disk = SimpleNamespace(total=8000, free=6000)
    monkeypatch.setattr(spools.shutil, "disk_usage", lambda _: disk)
    with closing(Spool(path)) as spool:
        for window in range(60):
            disk.free = 6000 - 100 * len(spool)
            spool.add(str(window), bytes(100))
        assert windows(spool) == [str(window) for window in range(10, 60)], "an eighth is left free"
    with closing(Spool(path)) as spool:
        losses = spool.untold_losses()
        assert losses.dropped == 10
        spool.note_told(losses)
        assert spool.untold_losses() is None


def test_the_file_stays_near_its_bound_and_shrinks_when_emptied(path):
    with closing(Spool(path, max_bytes=200_000)) as spool:
        for window in range(600):
            spool.add(str(window), bytes(1500))
    assert 200_000 < path.stat().st_size < 400_000
    with closing(Spool(path)) as spool:
        assert spool.clear() == 133
    assert path.stat().st_size < 50_000


def test_a_batch_is_bounded_in_count_and_bytes_but_never_empty(path):
    with closing(Spool(path)) as spool:
        for window in "abcd":
            spool.add(window, b"x" * 10)
        assert [len(spool.oldest(*bounds)) for bounds in ((3, 99), (9, 25), (9, 1))] == [3, 2, 1]


def test_captures_outlast_a_killed_process(path):
    program = (
        "import os, pathlib, sys; from sensor_client.spool import Spool;"
        "spool = Spool(pathlib.Path(sys.argv[1])); spool.add('1', b'a'); spool.add('2', b'b');"
        "spool.remove(spool.oldest(1)); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == -9
    with closing(Spool(path)) as spool:
        assert spool.oldest(9, 99) == [SpooledCapture(2, "2", b"b")]


def test_a_newer_format_is_refused_and_left_alone(path):
    Spool(path).close()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 3")
    before = path.read_bytes()
    with pytest.raises(SpoolError, match="format 3, which needs a newer release"):
        Spool(path)
    assert path.read_bytes() == before


def test_a_file_or_folder_that_cannot_serve_is_named(tmp_path):
    other = tmp_path / "other"
    other.write_text("not a database, and long enough to show it" * 9)
    for path in (other, other / "below"):
        with pytest.raises(SpoolError, match="other"):
            Spool(path)


def test_each_center_site_and_sensor_has_its_own_file(tmp_path):
    keys = [
        ("http://a", "x.y", "z"),
        ("http://b", "x.y", "z"),
        ("http://a", "x", "y.z"),
        ("http://a", "X", "y.z"),
    ]
    assert len({spool_path(tmp_path, *key).name.lower() for key in keys}) == 4
