"""What a site has learned in the background: see it, adopt it, or reset it."""

import logging
from datetime import datetime

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from dlm.learning.changes import SensorCorrection, sensor_corrections
from service.center import center_of
from service.errors import Refusal, problems
from service.routes.parameters import IdPath

router = APIRouter(tags=["sites"])
log = logging.getLogger("fusion.sites")

_UNKNOWN = problems(_404="Unknown site")


class LearnedSite(BaseModel):
    site: str
    version: str = Field(description="The stated version that it is kept beside")
    state: str | None = Field(description="As results give it in `learned_state`")
    learned_at: datetime | None
    windows: int = Field(description="How many it was learned from")
    corrections: dict[str, SensorCorrection] = Field(description="By sensor, for those that have any")
    summary: list[str]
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
    return LearnedSite(
        site=site,
        version=stated.version,
        state=solved_under.learned.state if solved_under.learned else None,
        learned_at=found.learned_at,
        windows=found.windows,
        corrections=sensor_corrections(stated.site, solved_under),
        summary=found.summary,
        reason=found.reason,
    )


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
