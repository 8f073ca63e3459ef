"""Sensor health."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

from fastapi import APIRouter, Query, Request

from service.center import center_of
from service.errors import problems
from service.routes.parameters import DEFAULT_SITE, SiteQuery
from service.sensor_health import SensorHealth, sensor_health

router = APIRouter(tags=["operations"])
_one_at_a_time = ThreadPoolExecutor(1)  # however many ask, captures keep most of this process


@router.get("/sensors", responses=problems(_404="Unknown site"))
async def list_sensors(
    request: Request,
    site: SiteQuery = DEFAULT_SITE,
    windows: Annotated[int, Query(ge=1, le=1000, description="How many recent windows to look at")] = 100,
) -> list[SensorHealth]:
    """Each sensor's health, with a flag on one that looks faulty."""
    center = center_of(request)
    entry = await center.site(site)
    page = await center.store.results.recent(site, windows)
    activity = await center.store.sites.activity(site)
    learned = (await center.store.learning.state(site, entry.version)).entry
    return await asyncio.get_running_loop().run_in_executor(
        _one_at_a_time,
        lambda: sensor_health(
            entry, [stored.result() for stored in page.entries], activity, learned.site if learned else None
        ),
    )
