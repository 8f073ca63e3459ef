"""What a sensor's spool asks and tells, besides its captures."""

import logging

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from dlm import CaptureError
from dlm.base.schema import Id, InputModel
from fusion_store.runs import Recorded
from service.access import check_sensor, grant_of
from service.bodies import json_body, read_json, validated
from service.center import center_of
from service.errors import Refusal, problems
from service.routes.parameters import DEFAULT_SITE, SiteQuery

MAX_BODY_BYTES = 4096

router = APIRouter(tags=["captures"])
log = logging.getLogger("fusion.sensors")


class JoinedRun(BaseModel):
    first: int = Field(description="Add this to the recording's window numbers")


class Losses(InputModel):
    sensor: Id
    spool: Id = Field(description="Names the spool that these totals are of")
    dropped: int = Field(0, ge=0, le=10**12, description="Pushed out of it when it was full")
    set_aside: int = Field(0, ge=0, le=10**12, description="Refused by the center, and kept by the sensor")


@router.post(
    "/runs",
    responses=problems(_404="Unknown site", _409="The recording's run cannot be told"),
    openapi_extra=json_body(Recorded),
)
async def join_run(request: Request, site: SiteQuery = DEFAULT_SITE) -> JoinedRun:
    """Where a recording's window numbers start, at a site whose windows have no time to tell runs apart by."""
    center = center_of(request)
    check_sensor(grant_of(request), site)
    recorded = validated(Recorded, await read_json(request, MAX_BODY_BYTES))
    check_sensor(grant_of(request), site, recorded.sensor)
    model = (await center.site(site)).site
    try:
        return JoinedRun(first=await center.store.runs.join(site, model, recorded))
    except CaptureError as error:
        raise Refusal(409, str(error)) from None


@router.post(
    "/losses", status_code=204, responses=problems(_404="Unknown site"), openapi_extra=json_body(Losses)
)
async def post_losses(request: Request, site: SiteQuery = DEFAULT_SITE) -> None:
    """A spool's running totals of what has not reached the center. They may be posted twice."""
    center = center_of(request)
    check_sensor(grant_of(request), site)
    losses = validated(Losses, await read_json(request, MAX_BODY_BYTES))
    check_sensor(grant_of(request), site, losses.sensor)
    await center.site(site)
    news = await center.store.sites.count_losses(site, losses.sensor, losses.spool, losses.model_dump())
    if any(news.values()):
        counts = "{dropped} dropped from its full spool, and {set_aside} set aside".format_map(news)
        log.warning(
            "a sensor's captures have not arrived",
            extra={"site": site, "sensor": losses.sensor, "detail": counts},
        )
