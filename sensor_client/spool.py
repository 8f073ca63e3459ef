"""One sensor's unsent captures, in a bounded SQLite file."""

import hashlib
import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from sensor_client.errors import SpoolError

SPOOL_FORMAT_VERSION = 1
DEFAULT_SPOOL_BYTES = 256_000_000

# Triggers keep the totals, so that they stay right through a crash and when two processes share the file.
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS captures (
    id INTEGER PRIMARY KEY AUTOINCREMENT, window TEXT NOT NULL, body BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS totals AS SELECT 0 AS captures, 0 AS bytes;
CREATE TRIGGER IF NOT EXISTS added AFTER INSERT ON captures BEGIN
    UPDATE totals SET captures = captures + 1, bytes = bytes + length(new.body); END;
CREATE TRIGGER IF NOT EXISTS removed AFTER DELETE ON captures BEGIN
    UPDATE totals SET captures = captures - 1, bytes = bytes - length(old.body); END;
PRAGMA user_version = {SPOOL_FORMAT_VERSION};
COMMIT;
"""


class SpooledCapture(NamedTuple):
    id: int  # rises in the order of arrival, and is never used twice
    window: str
    body: bytes  # the capture as JSON


def default_spool_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "dlm-fusion/spool"


def spool_path(folder: Path, url: str, site: str, sensor: str) -> Path:
    """Each center, site and sensor has its own file, so that no capture goes to another."""
    digest = hashlib.sha256(f"{url} {site} {sensor}".encode()).hexdigest()[:12]
    return folder / f"{site}.{sensor}.{digest}.sqlite"


class Spool:
    """A queue of at most `max_bytes` of captures, safe to use from several threads."""

    def __init__(self, path: Path, max_bytes: int = DEFAULT_SPOOL_BYTES) -> None:
        self.path = path
        self.max_bytes = max_bytes
        self._lock = threading.Lock()
        try:
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._database = sqlite3.connect(path, timeout=30, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise SpoolError(f"cannot open the spool {path}: {error}; choose a folder with --spool") from None
        try:
            self._prepare()
        except SpoolError:
            self.close()
            raise

    def _prepare(self) -> None:
        with self._transaction() as database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > SPOOL_FORMAT_VERSION:
                raise SpoolError(f"the spool {self.path} has format {version}, which needs a newer release")
            database.execute("PRAGMA auto_vacuum = FULL")
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = NORMAL")
            database.execute("PRAGMA journal_size_limit = 8000000")
            if version == 0:
                database.executescript(_SCHEMA)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._database:
                yield self._database
        except sqlite3.Error as error:
            raise SpoolError(f"cannot use the spool {self.path}: {error}") from None

    def __len__(self) -> int:
        with self._transaction() as database:
            return int(database.execute("SELECT captures FROM totals").fetchone()[0])

    def has_room(self, size: int) -> bool:
        """Whether `size` more bytes fit without dropping a capture."""
        with self._transaction() as database:
            return self._held_bytes(database) + size <= self.max_bytes

    @staticmethod
    def _held_bytes(database: sqlite3.Connection) -> int:
        return int(database.execute("SELECT bytes FROM totals").fetchone()[0])

    def add(self, window: str, body: bytes) -> tuple[int, int]:
        """Keep a capture. Returns its id, and how many of the oldest were dropped to make room."""
        if len(body) > self.max_bytes:
            raise SpoolError(f"a capture of {len(body)} bytes exceeds the spool's {self.max_bytes} bytes")
        with self._transaction() as database:
            added = database.execute("INSERT INTO captures (window, body) VALUES (?, ?)", (window, body))
            dropped = 0
            while self._held_bytes(database) > self.max_bytes:
                database.execute("DELETE FROM captures WHERE id = (SELECT min(id) FROM captures)")
                dropped += 1
            return added.lastrowid or 0, dropped

    def oldest(self, count: int, max_bytes: int = 0) -> list[SpooledCapture]:
        """The oldest capture, and those after it that fit within `count` and `max_bytes`."""
        entries: list[SpooledCapture] = []
        with self._transaction() as database:
            for row in database.execute(
                "SELECT id, window, body FROM captures ORDER BY id LIMIT ?", (count,)
            ):
                max_bytes -= len(row[2])
                if entries and max_bytes < 0:
                    break
                entries.append(SpooledCapture(*row))
        return entries

    def remove(self, entries: Sequence[SpooledCapture]) -> None:
        with self._transaction() as database:
            database.executemany("DELETE FROM captures WHERE id = ?", [(entry.id,) for entry in entries])

    def clear(self) -> int:
        """Forget every capture, and return how many there were."""
        with self._transaction() as database:
            return database.execute("DELETE FROM captures").rowcount

    def close(self) -> None:
        with self._lock:
            self._database.close()
