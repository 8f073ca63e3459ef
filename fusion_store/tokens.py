"""Access tokens. The store holds only their SHA-256, which is enough for 256 random bits."""

import secrets
from datetime import UTC, datetime
from hashlib import sha256
from typing import Literal, Self

from pydantic import BaseModel, Field, model_validator
from redis.asyncio import Redis

from dlm.base.schema import Id, InputModel
from fusion_store.connection import pairs, run_async

Role = Literal["admin", "reader", "sensor", "gateway"]  # a gateway posts for any sensor of its site


class Scope(InputModel):
    """What a token may do."""

    role: Role
    site: Id | None = Field(
        None, description="For a sensor or gateway: its site. For a reader: short for one of `sites`."
    )
    sensor: Id | None = Field(None, description="For a sensor: its id")
    sites: list[Id] | None = Field(
        None, min_length=1, max_length=1000, description="For a reader: the only sites that it may read"
    )
    note: str = Field("", max_length=200)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.role == "sensor" and not (self.site and self.sensor):
            raise ValueError("a sensor's token needs a site and a sensor")
        if self.role == "gateway" and not self.site:
            raise ValueError("a gateway's token needs a site")
        if self.role != "sensor" and self.sensor:
            raise ValueError("only a sensor's token names a sensor")
        if self.role != "reader" and self.sites:
            raise ValueError("only a reader's token names several sites")
        if self.role == "admin" and self.site:
            raise ValueError("an administrator's token cannot be limited to a site")
        if self.site and self.sites:
            raise ValueError("give either site or sites")
        return self


class Grant(BaseModel):
    """A token's public record."""

    id: str
    role: Role
    site: str | None = None
    sensor: str | None = None
    sites: list[str] | None = Field(None, description="The sites that a reader is limited to; null for all")
    note: str = ""
    issued_at: datetime | None = None

    def covers(self, site: str) -> bool:
        return site in self.sites if self.sites is not None else self.site in (None, site)


def _digest(token: str) -> str:
    return sha256(token.encode()).hexdigest()


class Tokens:
    def __init__(self, client: Redis) -> None:
        self._client = client

    async def issue(self, scope: Scope) -> tuple[str, Grant]:
        token = f"dlm_{secrets.token_urlsafe(32)}"
        grant = Grant(id=secrets.token_hex(6), issued_at=datetime.now(UTC), **scope.model_dump())
        if grant.role == "reader" and grant.site:
            grant.sites = [grant.site]
        await run_async(self._client, "tokens", "add", _digest(token), grant.model_dump_json())
        return token, grant

    async def find(self, token: str) -> Grant | None:
        record = await run_async(self._client, "tokens", "find", _digest(token))
        return Grant.model_validate_json(record) if record else None

    async def grants(self) -> list[Grant]:
        return sorted((await self._by_digest()).values(), key=lambda grant: str(grant.issued_at))

    async def revoke(self, grant_id: str) -> bool:
        for digest, grant in (await self._by_digest()).items():
            if grant.id == grant_id:
                await run_async(self._client, "tokens", "remove", digest)
                return True
        return False

    async def _by_digest(self) -> dict[str, Grant]:
        records = pairs(await run_async(self._client, "tokens", "all"))
        return {digest: Grant.model_validate_json(record) for digest, record in records.items()}
