"""Issue and revoke tokens. For the administrator only."""

import logging

from fastapi import APIRouter, Request
from pydantic import Field

from fusion_store import Grant, Scope
from service.bodies import json_body, read_json, validated
from service.center import center_of
from service.errors import Refusal, problems
from service.routes.parameters import IdPath

router = APIRouter(tags=["tokens"])
log = logging.getLogger("fusion.tokens")


class IssuedToken(Grant):
    token: str = Field(description="Shown this once; the center keeps only its hash")


@router.post(
    "/tokens",
    status_code=201,
    responses=problems(_409="The center runs without tokens", _413="The body is too large"),
    openapi_extra=json_body(Scope),
)
async def issue_token(request: Request) -> IssuedToken:
    center = center_of(request)
    if center.settings.admin_token is None:
        raise Refusal(409, "this center asks for no token; start it with FUSION_ADMIN_TOKEN set")
    scope = validated(Scope, await read_json(request, center.settings.max_body_bytes))
    token, grant = await center.store.tokens.issue(scope)
    log.info("token issued", extra=grant.model_dump(include={"id", "role", "site", "sensor", "sites"}))
    return IssuedToken(token=token, **grant.model_dump())


@router.get("/tokens")
async def list_tokens(request: Request) -> list[Grant]:
    return await center_of(request).store.tokens.grants()


@router.delete("/tokens/{token_id}", status_code=204, responses=problems(_404="No token has this id"))
async def revoke_token(request: Request, token_id: IdPath) -> None:
    """It stops working at once, and its open websockets close within two seconds."""
    if not await center_of(request).store.tokens.revoke(token_id):
        raise Refusal(404, "token_id: no token has this id")
    log.info("token revoked", extra={"id": token_id})
