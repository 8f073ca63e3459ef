"""Each site's floor plan. It is no part of the site's document, which sensors read and versions name."""

from redis.asyncio import Redis

from fusion_store.connection import run_async


class FloorPlans:
    def __init__(self, client: Redis) -> None:
        self._client = client

    async def put(self, site: str, about: bytes, file: bytes) -> bool:
        """Keep a file and the JSON that describes it. Returns False if there is no such site."""
        return bool(await run_async(self._client, "plan_put", site, about, file))

    async def about(self, site: str) -> bytes | None:
        return await self._read(site, "about")

    async def file(self, site: str) -> bytes | None:
        return await self._read(site, "file")

    async def delete(self, site: str) -> None:
        await run_async(self._client, "plan", site, "delete")

    async def _read(self, site: str, part: str) -> bytes | None:
        value: bytes | None = await run_async(self._client, "plan", site, part)
        return value
