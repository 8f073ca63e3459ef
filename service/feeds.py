"""Fan results out: one blocking read a site serves all of this process's subscribers and long polls."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from fusion_store import Cursor, CursorExpiredError, Entry, Store, StoreError
from fusion_store.history.events import SiteEvents
from fusion_store.history.results import SiteResults
from fusion_store.results import PAGE
from service.errors import Refusal
from service.history import COPY_INTERVAL_S, History

RETRY_INTERVAL_S = 0.2


class TooSlowError(Exception):
    """A subscriber fell too far behind."""


class ClosingError(Exception):
    """This process is shutting down, or the reader has left."""


class Listener:
    """Results that wait for one reader. The feed never waits for it."""

    def __init__(self, max_lag: int, window: str | None) -> None:
        self._max_lag = max_lag
        self._window = window
        self._entries: deque[Entry] = deque()
        self._arrived = asyncio.Event()
        self.dropped: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()

    def offer(self, entries: list[Entry]) -> None:
        if self._window is not None:
            entries = [entry for entry in entries if entry.window == self._window]
        if self.dropped.done() or not entries:
            return
        if len(self._entries) >= self._max_lag:
            self.drop(TooSlowError())
            return
        self._entries.extend(entries)
        self._arrived.set()

    def drop(self, why: Exception) -> None:
        if not self.dropped.done():
            self.dropped.set_result(why)
        self._entries.clear()
        self._arrived.set()

    async def next(self) -> Entry:
        while not self._entries:
            if self.dropped.done():
                raise self.dropped.result()
            self._arrived.clear()
            await self._arrived.wait()
        return self._entries.popleft()


@dataclass
class _Feed:
    listeners: set[Listener] = field(default_factory=set)
    task: asyncio.Task[None] | None = None


class Feeds:
    def __init__(self, store: Store, history: History, max_listeners: int, max_lag: int) -> None:
        self._store = store
        self._history = history
        self._max_listeners = max_listeners
        self._max_lag = max_lag
        self._feeds: dict[str, _Feed] = {}
        self._listeners: set[Listener] = set()

    @property
    def listener_count(self) -> int:
        return len(self._listeners)

    @contextmanager
    def listener(self, window: str | None = None) -> Iterator[Listener]:
        """Take one of this process's places for subscribers, to hear all results or one window's."""
        if len(self._listeners) >= self._max_listeners:
            raise Refusal(
                429, f"this process has its limit of {self._max_listeners} subscribers and long polls"
            )
        listener = Listener(self._max_lag, window)
        self._listeners.add(listener)
        try:
            yield listener
        finally:
            self._listeners.discard(listener)
            for feed in self._feeds.values():
                feed.listeners.discard(listener)

    def attach(self, listener: Listener, site: str, head: Cursor) -> None:
        """Offer `listener` all that is published from now on. `head` is the site's, read just before."""
        feed = self._feeds.get(site)
        if feed is None:
            feed = self._feeds[site] = _Feed()
            feed.task = asyncio.create_task(self._read(site, feed, head))
        feed.listeners.add(listener)

    async def follow(self, listener: Listener, site: str, after: Cursor | None) -> AsyncIterator[Entry]:
        """Yield every result that follows `after`, or all that are kept, once each and in order.

        Stored results are read at the subscriber's own pace, from the history and then from the store. It joins
        the live feed when it has caught up, and then reads the store once more for what came in between.
        """
        attached = False
        while True:
            page = await self._store.results.after(site, after)
            if (after or Cursor()) < page.floor:
                results = SiteResults(await self._history.current(site), site)
                older = await self._history.read(results.after, after)
                for entry in older:
                    yield entry
                after = older[-1].cursor if older else page.floor
                continue
            for entry in page.entries:
                after = entry.cursor
                yield entry
            if len(page.entries) < PAGE:
                if attached:
                    break
                self.attach(listener, site, page.head)
                attached = True
        while True:
            entry = await listener.next()
            if after is None or entry.cursor > after:
                yield entry

    async def follow_events(
        self, site: str, source: str | None, zone: str | None, after: Cursor | None
    ) -> AsyncIterator[str]:
        """Yield every event that follows `after`, or all that are kept. Any process may have stored them."""
        await self._history.current(site)
        while True:
            events = SiteEvents(self._history.database, site, source, zone)
            page, after = await self._history.read(events.after, after)
            for event in page:
                yield event.json
            if not page:
                await asyncio.sleep(COPY_INTERVAL_S)

    async def close(self) -> None:
        for listener in self._listeners:
            listener.drop(ClosingError())
        tasks = [feed.task for feed in self._feeds.values() if feed.task]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _read(self, site: str, feed: _Feed, position: Cursor) -> None:
        try:
            while feed.listeners:
                try:
                    entries = await self._store.results.wait(site, position)
                except StoreError:
                    await asyncio.sleep(RETRY_INTERVAL_S)
                    continue
                if entries:
                    position = entries[-1].cursor
                    for listener in feed.listeners:
                        listener.offer(entries)
        except CursorExpiredError:  # the history has what they missed
            for listener in feed.listeners:
                listener.drop(TooSlowError())
        finally:
            del self._feeds[site]
