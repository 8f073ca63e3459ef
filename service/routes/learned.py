"""What a site has learned in the background: see it, adopt it, or reset it."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from typing import Annotated, get_args

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from dlm.base.schema import Id, unknown_name
from dlm.learning.changes import SensorCorrection, sensor_corrections
from service.center import center_of
from service.errors import Refusal, problems
from service.radio_layer import Quantity, RadioLayer, layer_document
from service.routes.parameters import IdPath

router = APIRouter(tags=["sites"])
log = logging.getLogger("fusion.sites")

_UNKNOWN = problems(_404="Unknown site")
_one_at_a_time = ThreadPoolExecutor(1)  # however many ask for layers, captures keep most of this process


class MapContents(BaseModel):
    sensors: list[str]
    quantities: list[Quantity]


class LearnedSite(BaseModel):
    site: str
    version: str = Field(description="The stated version that it is kept beside")
    state: str | None = Field(description="As results give it in `learned_state`")
    learned_at: datetime | None
    windows: int = Field(description="How many it was learned from")
    corrections: dict[str, SensorCorrection] = Field(description="By sensor, for those that have any")
    summary: list[str] = Field(description="A line for each sensor, and then those of the site")
    adoptable: bool = Field(description="Windows are solved under more than the stated version")
    stated_windows: int | None = Field(
        description="That the stated version was itself calibrated from. If it was, only changes are followed."
    )
    map: MapContents | None = Field(description="What its radio map has layers of")
    reason: str | None = Field(description="Why the last run changed nothing")


class Adopted(BaseModel):
    version: str


@router.get("/sites/{site}/learned", responses=_UNKNOWN)
async def get_learned(request: Request, site: IdPath) -> LearnedSite:
    """What windows are solved under, beyond the site's current version."""
    center = center_of(request)
    stated = await center.site(site)
    found = await center.store.learning.state(site, stated.version)
    solved_under = (found.entry or stated).site
    radio = solved_under.learned and solved_under.learned.map
    quantities = [each for each in get_args(Quantity) if getattr(radio, each, None)]
    return LearnedSite(
        site=site,
        version=stated.version,
        state=solved_under.learned.state if solved_under.learned else None,
        learned_at=found.learned_at,
        windows=found.windows,
        corrections=sensor_corrections(stated.site, solved_under),
        summary=found.summary,
        adoptable=found.entry is not None,
        stated_windows=stated.site.learned.windows
        if stated.site.learned and stated.site.is_calibrated
        else None,
        map=MapContents(sensors=list(radio.sensors), quantities=quantities) if radio else None,
        reason=found.reason,
    )


@router.get(
    "/sites/{site}/learned/map",
    response_model=RadioLayer,
    responses=problems(_404="Unknown site or sensor, or no radio map has this layer"),
)
async def get_radio_layer(
    request: Request,
    site: IdPath,
    sensor: Annotated[Id, Query(description="Its id")],
    quantity: Quantity = "excess_m",
) -> Response:
    """One sensor's excess delay or power by place, from the radio map that windows are solved under."""
    center = center_of(request)
    stated = await center.site(site)
    learned = ((await center.store.learning.state(site, stated.version)).entry or stated).site.learned
    if learned is None or learned.map is None:
        raise Refusal(404, f"site: {site!r} has no radio map; calibrate it with truth")
    if sensor not in learned.map.sensors:
        raise Refusal(404, f"sensor: {unknown_name('sensor', sensor, learned.map.sensors)}")
    loop = asyncio.get_running_loop()
    document = await loop.run_in_executor(_one_at_a_time, layer_document, learned.map, sensor, quantity)
    if document is None:
        raise Refusal(404, f"quantity: the survey measured it at too few places for {sensor!r}")
    return Response(document, media_type="application/json")


@router.post(
    "/sites/{site}/learned/adoption", responses=problems(_409="There is nothing to adopt") | _UNKNOWN
)
async def adopt_learned(request: Request, site: IdPath) -> Adopted:
    """Register the learned site as the next version."""
    center = center_of(request)
    stated = await center.site(site)
    if (entry := (await center.store.learning.state(site, stated.version)).entry) is None:
        raise Refusal(409, f"site: nothing has been learned beyond the current version of {site!r}")
    if await center.store.sites.put(site, entry, [stated.version], center.settings.max_sites) != "replaced":
        raise Refusal(409, f"site: {site!r} was replaced meanwhile")
    log.info("learned site adopted", extra={"site": site, "version": entry.version})
    return Adopted(version=entry.version)


@router.delete("/sites/{site}/learned", status_code=204, responses=_UNKNOWN)
async def reset_learned(request: Request, site: IdPath) -> None:
    """Forget it. Learning starts again from the windows that come after this."""
    center = center_of(request)
    await center.store.learning.reset(site, (await center.site(site)).version)
    log.info("learned site reset", extra={"site": site})
