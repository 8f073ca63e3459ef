"""The FastAPI application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi_offline import FastAPIOffline
from pydantic.json_schema import models_json_schema
from starlette.middleware.cors import CORSMiddleware

from dlm.tracking.zones import Zone
from service import errors
from service.access import AccessMiddleware
from service.bodies import DOCUMENTED_BODIES
from service.center import CenterState
from service.clocks import follow_clocks
from service.housekeeping import keep_house
from service.routes import ROUTERS, captures
from service.routes.parameters import refuse_undeclared
from service.settings import Settings


def create_app(settings: Settings, redis_url: str) -> FastAPI:
    app = FastAPIOffline(
        title="DLM Fusion Center",
        version=version("dlm-fusion"),
        summary="Sensors post captures; locations come out over REST and the websocket /ws/locations.",
        redoc_url=None,
        lifespan=_lifespan,
        dependencies=[Depends(refuse_undeclared)],
        swagger_ui_parameters={"validatorUrl": None},
        responses=errors.problems(
            _401="The token is missing, unknown or revoked",
            _403="The token's scope, the Host or the Origin does not allow this",
            _422="Bad input; `detail` names the field and the cause",
            _503="The store is away; try again after `Retry-After` seconds",
        ),
    )
    app.state.center = CenterState(settings, redis_url)
    for router in ROUTERS:
        app.include_router(router)
    errors.install(app)
    app.add_middleware(captures.DirectCaptures)
    app.add_middleware(AccessMiddleware)
    if settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.allowed_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["ETag", "Fusion-Cursor", "Link", "Retry-After"],
        )
    app.openapi = partial(_openapi, app)  # type: ignore[method-assign]
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    center: CenterState = app.state.center
    jobs = keep_house(center), follow_clocks(center), center.history.keep()
    tasks = [asyncio.create_task(job) for job in jobs]
    yield
    for task in tasks:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
    await center.feeds.close()
    center.history.close()
    await center.store.close()


def _openapi(app: FastAPI) -> dict[str, Any]:
    """FastAPI's document, with the token and the bodies that routes read themselves."""
    if app.openapi_schema is None:
        document = get_openapi(title=app.title, version=app.version, summary=app.summary, routes=app.routes)
        _, bodies = models_json_schema(
            [*((model, "validation") for model in DOCUMENTED_BODIES), (Zone, "validation")],
            ref_template="#/components/schemas/{model}",
        )
        document["components"]["schemas"].update(bodies["$defs"])
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}, {}]
        app.openapi_schema = document
    return app.openapi_schema
