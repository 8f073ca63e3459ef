"""Have a worker calibrate a site."""

from typing import Annotated

from fastapi import APIRouter, Query, Request

from fusion_store.calibrations import CalibrationState
from service.center import center_of
from service.errors import Refusal, UnknownSite, problems
from service.routes.health import ready
from service.routes.parameters import IdPath

DEFAULT_WINDOWS = 300
MAX_WINDOWS = 5000

router = APIRouter(tags=["sites"])


@router.post("/sites/{site}/calibration", status_code=202, responses=problems(_404="Unknown site"))
async def start_calibration(
    request: Request,
    site: IdPath,
    windows: Annotated[int, Query(ge=1, le=MAX_WINDOWS, description="The most to use")] = DEFAULT_WINDOWS,
    truth: Annotated[bool, Query(description="Use the truth that was posted for the windows")] = False,
) -> CalibrationState:
    """Calibrate from the site's recent windows, and register the outcome as its next version.

    While a calibration of the site is under way, this returns that one.
    """
    center = center_of(request)
    await center.site(site)
    await ready(request)
    if state := await center.store.calibrations.ask(site, windows, truth):
        return state
    raise UnknownSite(site)


@router.get("/sites/{site}/calibration", responses=problems(_404="Unknown site, or none was asked for"))
async def get_calibration(request: Request, site: IdPath) -> CalibrationState:
    """The site's latest calibration. Ask again until it is `done` or `failed`."""
    center = center_of(request)
    await center.site(site)
    if state := await center.store.calibrations.latest(site):
        return state
    raise Refusal(404, f"site: no calibration of {site!r} was asked for")
