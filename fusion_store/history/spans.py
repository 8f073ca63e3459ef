"""Which rows a query wants, and how to go through them a page at a time, with no transaction left open."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self, TypeVar

from fusion_store.results import Cursor

LAST = 2**63 - 1
PAGE = 200
_SEQUENCES = 10**6


def number_of(cursor: Cursor) -> int:
    return min(cursor.milliseconds * _SEQUENCES + min(cursor.sequence, _SEQUENCES - 1), LAST)


def cursor_of(number: int) -> Cursor:
    return Cursor(*divmod(number, _SEQUENCES))


def clamped(time_ns: int) -> int:
    """A time within what both databases can hold: 1678 to 2262."""
    return min(max(time_ns, 1 - LAST), LAST - 1)


class Key(NamedTuple):
    """A row's place in order of time."""

    time_ns: int
    cursor: int

    @property
    def is_dated(self) -> bool:
        """A time before 2001 is counted from the start of a recording that has no date."""
        return self.time_ns >= 10**18


@dataclass(frozen=True)
class Span:
    """The rows between two keys. Unless it is `by_time`, only their cursors count."""

    after: Key = Key(-LAST, 0)  # noqa: RUF009
    before: Key = Key(LAST, LAST)  # noqa: RUF009
    by_time: bool = True
    newest_first: bool = False

    @classmethod
    def between(cls, from_ns: int | None, to_ns: int | None) -> Self:
        """From one time up to, but not including, another."""
        return cls(
            Key(-LAST if from_ns is None else clamped(from_ns), 0),
            Key(LAST if to_ns is None else clamped(to_ns), 0),
        )

    def past(self, key: Key) -> Self:
        """What is left once `key` has been reached."""
        return replace(self, before=key) if self.newest_first else replace(self, after=key)

    def where(self, table: str) -> str:
        key, slot = (
            (f"({table}.time_ns, {table}.cursor)", "(?, ?)") if self.by_time else (f"{table}.cursor", "?")
        )
        return f"{key} > {slot} AND {key} < {slot}"

    @property
    def values(self) -> tuple[int, ...]:
        """For the placeholders of `where`."""
        return (*self.after, *self.before) if self.by_time else (self.after.cursor, self.before.cursor)

    def order(self, table: str) -> str:
        columns = ("time_ns", "cursor") if self.by_time else ("cursor",)
        return ", ".join(f"{table}.{column}{' DESC' * self.newest_first}" for column in columns)


class _Keyed(Protocol):
    @property
    def key(self) -> Key: ...


Keyed = TypeVar("Keyed", bound=_Keyed)


def walk(read: Callable[[Span, int], Sequence[Keyed]], span: Span) -> Iterator[Keyed]:
    """All the rows of `span`, from a function that reads up to so many of them."""
    while True:
        page = read(span, PAGE)
        yield from page
        if len(page) < PAGE:
            return
        span = span.past(page[-1].key)
