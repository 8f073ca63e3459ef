"""A data folder moves between the embedded store and the compose file's Redis."""

import re
import shlex
import shutil
import tarfile
import threading
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
import redis

from fusion_store import Leases, StoreUnavailableError
from service.launcher.embedded import EmbeddedStore
from tests.support.center import RunningStore, eventually

ROOT = Path(__file__).parents[2]
REDIS = shutil.which("redis-server")
READERS = {
    b"string": ("GET",),
    b"hash": ("HGETALL",),
    b"set": ("SMEMBERS",),
    b"list": ("LRANGE", 0, -1),
    b"zset": ("ZRANGE", 0, -1, "WITHSCORES"),
    b"stream": ("XRANGE", "-", "+"),
}


def contents(url):
    with redis.Redis.from_url(url) as client:
        readers = {key: READERS[client.type(key)] for key in client.keys("fusion:*")}
        return {key: client.execute_command(read, key, *rest) for key, (read, *rest) in readers.items()}


def compose_options():
    command = re.search(r"(--appendonly yes .*)\\\n(.*)", (ROOT / "docker-compose.yml").read_text())
    return shlex.split(re.sub(r"\$\{\w+:-(\w+)\}", r"\1", command[1] + command[2]))


@contextmanager
def embedded(folder):
    """The store as `serve` starts it."""

    def answers():
        store.check_started()
        with suppress(StoreUnavailableError):
            return leases.status()

    with EmbeddedStore(folder, "always", 1 << 30) as store, closing(Leases(store.url)) as leases:
        eventually(answers)
        store.make_portable(threading.Event())
        yield store


def moved(source, target):
    shutil.copytree(source / "appendonlydir", target / "appendonlydir")
    return target


def has_snapshot(folder):
    return any(path.read_bytes().startswith((b"REDIS", b"VALKEY")) for path in folder.glob("appendonlydir/*"))


def rewrite(store):
    with store.client() as client:
        client.bgrewriteaof()
        eventually(lambda: not client.info("persistence")["aof_rewrite_in_progress"])


@pytest.mark.parametrize(
    "server", [None, pytest.param(REDIS, marks=pytest.mark.skipif(not REDIS, reason="needs redis-server"))]
)
def test_a_released_folder_moves_to_the_compose_store_and_back(tmp_path, server):
    with tarfile.open(ROOT / "tests/released/0.1.0/store.tar.xz") as packed:
        packed.extraction_filter = getattr(tarfile, "data_filter", None)
        packed.extractall(first := tmp_path / "first")
    assert has_snapshot(first)
    with embedded(first) as store:
        kept = contents(store.url)
    assert kept[b"fusion:results:default"] and not has_snapshot(first)

    with RunningStore(moved(first, tmp_path / "compose"), *compose_options(), server=server) as compose:
        assert contents(compose.url) == kept
        with compose.client() as client:
            assert client.info("memory")["maxmemory"] == 4 << 30
        rewrite(compose)
    assert not has_snapshot(compose.folder)
    with embedded(moved(compose.folder, tmp_path / "back")) as store:
        assert contents(store.url) == kept


def test_the_embedded_store_opens_a_snapshot_with_the_version_of_redis_7_4(tmp_path):
    """As a volume of release 0.1.0 has. Its values are in encodings that Valkey shares."""
    with RunningStore(tmp_path / "volume", "--rdbchecksum", "no", server=REDIS) as old:
        with old.client() as client:
            client.hset("fusion:sites", "a", "1")
            client.xadd("fusion:results:a", {"window": "1"})
        kept = contents(old.url)
        rewrite(old)
    (snapshot,) = old.folder.glob("appendonlydir/*.rdb")
    snapshot.write_bytes(b"REDIS0012" + snapshot.read_bytes()[9:])
    with embedded(moved(old.folder, tmp_path / "data")) as store:
        assert kept.items() <= contents(store.url).items()
