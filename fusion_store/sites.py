"""Sites and their versions.

A version is named by the digest of its document when it is registered, so a cached one is never stale. The name is
never worked out again, since a later release may write the same site in another way.
"""

import asyncio
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from hashlib import sha256
from itertools import chain
from json import dumps
from typing import Literal, cast

from redis.asyncio import Redis

from dlm import Site
from dlm.model.site import STORED
from fusion_store.connection import pairs, run_async

CACHED_VERSIONS = 64
LOSSES = ("dropped", "set_aside")  # by a full spool, and after a refusal

Precondition = Literal["any", "absent", "present"] | Sequence[str]
PutOutcome = Literal["created", "replaced", "precondition", "full", "deleting"]


@dataclass(frozen=True)
class SiteVersion:
    version: str
    site: Site
    document: bytes

    @classmethod
    def of(cls, site: Site) -> "SiteVersion":
        document = site.model_dump_json().encode()
        return cls(sha256(document).hexdigest()[:16], site, document)


@dataclass(frozen=True)
class SiteActivity:
    last_window: int | None
    last_reports: dict[str, datetime]
    collecting: int = 0
    queued: int = 0
    losses: dict[tuple[str, str], int] = field(default_factory=dict)  # by kind and sensor


class Sites:
    def __init__(self, client: Redis) -> None:
        self._client = client
        self._cache: OrderedDict[str, SiteVersion] = OrderedDict()
        self._last_seen: dict[str, str] = {}

    async def put(
        self, name: str, entry: SiteVersion, required: Precondition, max_sites: int, *, corrects: bool = False
    ) -> PutOutcome:
        """Make `entry` the current version, if the site is in the `required` state or at such a version.

        If it `corrects` the last, then all that was made for that one is solved under this, kept windows too.
        """
        condition = required if isinstance(required, str) else dumps(list(required))
        outcome = await run_async(
            self._client, "site_put", name, entry.version, entry.document, condition, max_sites, int(corrects)
        )
        if outcome in (b"created", b"replaced"):
            self._remember(entry)
            self._last_seen[name] = entry.version
        return cast(PutOutcome, outcome.decode())

    async def delete(self, name: str) -> bool:
        """Remove a site with its windows, results, tracks and tokens. Returns whether there was one."""
        known, more = await run_async(self._client, "site_delete", name)
        while more:
            more = await self.clear_deleted()
        return bool(known)

    async def clear_deleted(self) -> bool:
        """Remove a bounded share of the keys that deleted sites left. Returns whether more may be left."""
        return bool((await run_async(self._client, "site_delete"))[1])

    async def names(self) -> list[str]:
        return sorted(name.decode() for name in await run_async(self._client, "site_read", "names"))

    def guess(self, name: str) -> SiteVersion | None:
        """The version that was current when this process last looked, at no cost."""
        return self._cache.get(self._last_seen.get(name, ""))

    async def get(self, name: str, window: str | None = None) -> SiteVersion | None:
        """The version that `window` is solved under; else the current one; None for an unknown site."""
        if window is not None:
            found = await self.versions_for(name, [(window, "")])
            return found[0] if found else None
        reply = await run_async(self._client, "site_read", "version", name)
        if reply is None:
            self._last_seen.pop(name, None)
            return None
        self._last_seen[name] = reply.decode()
        return await self.version(name, reply.decode())

    async def version(self, name: str, version: str) -> SiteVersion | None:
        """The current version or an earlier one, if that is kept."""
        entry = self._cache.get(version)
        if entry is None:
            document = await run_async(self._client, "site_read", "document", name, version)
            if document is None:
                return None
            site = await asyncio.to_thread(Site.model_validate_json, document, context=STORED)
            entry = SiteVersion(version, site, document)
        self._remember(entry)
        return entry

    async def versions_for(
        self, name: str, asked: Sequence[tuple[str, str]]
    ) -> list[SiteVersion | None] | None:
        """For each window and `Making.code`, the window's version, or else the one that a capture was made for.

        None stands for a version that is not kept, or for the whole list if the site is unknown.
        """
        reply = await run_async(self._client, "site_read", "versions", name, *chain.from_iterable(asked))
        if reply is None:
            return None
        entries = {version: await self.version(name, version.decode()) for version in set(reply)}
        return [entries[version] for version in reply]

    async def activity(self, name: str) -> SiteActivity:
        flat, collecting, queued = await run_async(self._client, "site_read", "activity", name)
        marks = pairs(flat)
        by_sensor = [(*key.partition(":")[::2], value) for key, value in marks.items()]
        return SiteActivity(
            last_window=int(marks["last_window"]) if "last_window" in marks else None,
            last_reports={
                sensor: datetime.fromtimestamp(float(value) / 1e6, UTC)
                for kind, sensor, value in by_sensor
                if kind == "report"
            },
            collecting=collecting,
            queued=queued,
            losses={(kind, sensor): int(value) for kind, sensor, value in by_sensor if kind in LOSSES},
        )

    async def count_losses(
        self, name: str, sensor: str, spool: str, totals: Mapping[str, int]
    ) -> dict[str, int]:
        """Take a spool's running totals of `LOSSES`. Returns by how much each has risen."""
        arguments = (each for kind in LOSSES for each in (kind, str(totals[kind])))
        news = await run_async(self._client, "losses", name, sensor, spool, *arguments)
        return dict(zip(LOSSES, news or (), strict=False))

    def _remember(self, entry: SiteVersion) -> None:
        self._cache[entry.version] = entry
        self._cache.move_to_end(entry.version)
        if len(self._cache) > CACHED_VERSIONS:
            self._cache.popitem(last=False)
