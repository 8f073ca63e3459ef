"""The store's side of the history: a result stays in its stream until the history is known to have it."""

from redis.asyncio import Redis

from fusion_store.connection import pairs, run_async
from fusion_store.results import Cursor


class Archive:
    def __init__(self, client: Redis) -> None:
        self._client = client

    async def behind(self) -> dict[str, Cursor]:
        """The mark of each site that has results after it."""
        found = await run_async(self._client, "archive", "behind")
        return {site.decode(): Cursor.parse(mark.decode()) for site, mark in found}

    async def mark(self, site: str) -> Cursor:
        """The history has the site's results up to this one."""
        return Cursor.parse((await run_async(self._client, "archive", "mark", site)).decode())

    async def advance(self, site: str, cursor: Cursor) -> bool:
        """Move the mark on to a result. False if its site has been deleted, which `deleted` then lists."""
        return bool(await run_async(self._client, "archive", "advance", site, str(cursor)))

    async def deleted(self) -> dict[str, Cursor]:
        """For each deleted site, the cursor up to which its history is to be erased.

        Later results belong to a new site of the same name.
        """
        found = pairs(await run_async(self._client, "archive", "deleted"))
        return {site: Cursor.parse(cursor.decode()) for site, cursor in found.items()}

    async def erased(self, site: str, cursor: Cursor) -> None:
        """Take an entry of `deleted` off the list, unless the name has been deleted again since."""
        await run_async(self._client, "archive", "erased", site, str(cursor))
