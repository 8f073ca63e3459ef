"""Connections to SQLite or PostgreSQL. Both take the same SQL, and each thread has a connection of its own."""

import re
import secrets
import sqlite3
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from fusion_store.connection import shown_url
from fusion_store.errors import StoreError, StoreUnavailableError

HISTORY_FORMAT = 1
LOCK_TIMEOUT_S = 10
SITE = "(SELECT site FROM sites WHERE name = ?)"

Row = tuple[Any, ...]


class HistoryUnavailableError(StoreUnavailableError):
    """The database is away, or its disk is full. Results wait in Redis meanwhile."""


def slots(values: Sequence[object]) -> str:
    """The placeholders of an SQL list."""
    return ",".join("?" * len(values))


class Database(ABC):
    """It connects when it is first used, and again after any error."""

    name: str
    _error: type[Exception]
    _placeholder: str
    _begin: str
    _has_tables: str

    def __init__(self) -> None:
        self._connections: dict[int, Any] = {}
        self._identity: str | None = None

    @abstractmethod
    def _connect(self) -> Any: ...

    @contextmanager
    def _cursor(self) -> Iterator[Any]:
        thread = threading.get_ident()
        try:
            if thread not in self._connections:
                self._connections[thread] = self._connect()
            yield self._connections[thread].cursor()
        except (self._error, OSError) as error:
            self._disconnect()
            cause = str(error).partition("\n")[0]
            raise HistoryUnavailableError(f"the history at {self.name} is not available: {cause}") from error

    def _disconnect(self) -> None:
        if connection := self._connections.pop(threading.get_ident(), None):
            connection.close()

    def run(self, sql: str, *values: object) -> list[Row]:
        with self._cursor() as cursor:
            cursor.execute(sql.replace("?", self._placeholder), values)
            return list(cursor.fetchall()) if cursor.description else []

    def run_many(self, sql: str, rows: Sequence[Sequence[object]]) -> None:
        if rows:
            with self._cursor() as cursor:
                cursor.executemany(sql.replace("?", self._placeholder), rows)

    def read(self, sql: str, *values: object) -> list[Row]:
        """A query outside any transaction. It is tried twice, since a restarted server drops its connections."""
        try:
            return self.run(sql, *values)
        except HistoryUnavailableError:
            return self.run(sql, *values)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """One at a time among all processes, and on disk when it ends."""
        try:
            for statement in self._begin.split(";"):
                self.run(statement)
            yield
            self.run("COMMIT")
        except BaseException:
            self._disconnect()  # which rolls it back
            raise

    def identity(self) -> str:
        """What tells this history from any other. The first call creates its tables, or checks their format."""
        if self._identity is None:
            if not self.run(self._has_tables):
                self._create()
            ((found, identity),) = self.run("SELECT format, identity FROM about")
            if found > HISTORY_FORMAT:
                raise StoreError(
                    f"the history at {self.name} has format {found} and this release reads up to "
                    f"{HISTORY_FORMAT}: install a newer dlm-fusion"
                )
            self._identity = str(identity)
        return self._identity

    def _schema(self) -> str:
        return (files("fusion_store.history") / "schema.sql").read_text("utf-8")

    def _create(self) -> None:
        with self.transaction():
            if not self.run(self._has_tables):
                for statement in re.sub("--.*", "", self._schema()).split(";")[:-1]:
                    self.run(statement)
                self.run("INSERT INTO about VALUES (?, ?, 0)", HISTORY_FORMAT, secrets.token_hex(12))

    def close(self) -> None:
        while self._connections:
            self._connections.popitem()[1].close()


class Sqlite(Database):
    _error = sqlite3.Error
    _placeholder = "?"
    _begin = "BEGIN IMMEDIATE"
    _has_tables = "SELECT 1 FROM sqlite_master WHERE name = 'about'"

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path.resolve()
        self.name = str(self.path)

    def _connect(self) -> sqlite3.Connection:
        new = not self.path.exists()
        if new:
            self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
            self.path.touch(0o600)
        connection = sqlite3.connect(self.path, LOCK_TIMEOUT_S, isolation_level=None, check_same_thread=False)
        try:
            connection.executescript(
                "PRAGMA auto_vacuum = FULL;"
                * new  # what is deleted gives its room back to the disk
                + "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
                "PRAGMA journal_size_limit = 67108864; PRAGMA secure_delete = ON"
            )
        except sqlite3.Error:
            connection.close()
            raise
        return connection


class Postgres(Database):
    """Its tables are in the schema `fusion`."""

    _placeholder = "%s"
    _begin = "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(hashtext('dlm-fusion'))"
    _has_tables = "SELECT 1 FROM pg_tables WHERE schemaname = 'fusion' AND tablename = 'about'"

    def __init__(self, url: str) -> None:
        import psycopg  # a center on SQLite never pays for the import

        super().__init__()
        self._error = psycopg.Error
        try:
            self.name = shown_url(url)
            given = psycopg.conninfo.conninfo_to_dict(url)
        except (psycopg.Error, ValueError):
            raise StoreError(_BAD_URL) from None
        patience = {"connect_timeout": 3, "tcp_user_timeout": 10_000, "keepalives_idle": 5}
        self._options: dict[str, Any] = patience | given | {"client_encoding": "utf8"}

    def _connect(self) -> Any:
        import psycopg

        connection = psycopg.connect(autocommit=True, **self._options)
        connection.execute(
            f"SET search_path = fusion; SET lock_timeout = '{LOCK_TIMEOUT_S}s';"
            "SET idle_in_transaction_session_timeout = '30s';"  # so that a host that dies frees the lock
            "SET enable_seqscan = off; SET jit = off"  # each query has its index, whatever statistics say
        )
        return connection

    def _schema(self) -> str:
        return f"CREATE SCHEMA IF NOT EXISTS fusion; {super()._schema()}"


_BAD_URL = "the history's URL must look like postgresql://USER:PASSWORD@HOST:5432/DATABASE or sqlite:///FILE"


def database_at(url: str) -> Database:
    if url.startswith(("postgresql://", "postgres://")):
        return Postgres(url)
    if url.startswith("sqlite:///") and (path := url.removeprefix("sqlite:///")):
        return Sqlite(Path(path))
    raise StoreError(_BAD_URL)
