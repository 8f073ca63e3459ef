"""Sites and their versions. A version is a digest of the document, so a cached one is never stale."""

import asyncio
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from hashlib import sha256
from json import dumps
from typing import Literal, cast

from redis.asyncio import Redis

from dlm import Site
from dlm.model.site import STORED
from fusion_store.connection import pairs, run_async

CACHED_VERSIONS = 64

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


class Sites:
    def __init__(self, client: Redis) -> None:
        self._client = client
        self._cache: OrderedDict[str, SiteVersion] = OrderedDict()
        self._last_seen: dict[str, str] = {}

    async def put(self, name: str, entry: SiteVersion, required: Precondition, max_sites: int) -> PutOutcome:
        """Make `entry` the current version, if the site is in the `required` state or at such a version."""
        condition = required if isinstance(required, str) else dumps(list(required))
        outcome = await run_async(
            self._client, "site_put", name, entry.version, entry.document, condition, max_sites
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
        """The version that `window` opened under; else the current one; None for an unknown site."""
        question = ("version", name) if window is None else ("window_version", name, window)
        reply = await run_async(self._client, "site_read", *question)
        if reply is None:
            self._last_seen.pop(name, None)
            return None
        version = reply.decode()
        entry = self._cache.get(version)
        if entry is None:
            document = await run_async(self._client, "site_read", "document", name, version)
            if document is None:  # replaced just now, or the window is too old to need it
                return await self.get(name)
            site = await asyncio.to_thread(Site.model_validate_json, document, context=STORED)
            entry = SiteVersion(version, site, document)
        self._remember(entry)
        self._last_seen[name] = version
        return entry

    async def activity(self, name: str) -> SiteActivity:
        flat, collecting, queued = await run_async(self._client, "site_read", "activity", name)
        marks = pairs(flat)
        return SiteActivity(
            last_window=int(marks["last_window"]) if "last_window" in marks else None,
            last_reports={
                field.removeprefix("report:"): datetime.fromtimestamp(float(value) / 1e6, UTC)
                for field, value in marks.items()
                if field.startswith("report:")
            },
            collecting=collecting,
            queued=queued,
        )

    def _remember(self, entry: SiteVersion) -> None:
        self._cache[entry.version] = entry
        self._cache.move_to_end(entry.version)
        if len(self._cache) > CACHED_VERSIONS:
            self._cache.popitem(last=False)
