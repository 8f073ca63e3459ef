"""Tasks: retune a site's sensors, listen, and give one answer."""

import asyncio
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Request, Response

from dlm import OptionError, SiteError
from dlm.io.export.handover import MEDIA_TYPES, Handover, handover
from dlm.model.task import Task
from fusion_store import SiteVersion
from fusion_store.tasks import TaskState
from service.bodies import read_json, validated
from service.center import center_of
from service.errors import Refusal, UnknownSite, problems
from service.routes.parameters import DEFAULT_SITE, SiteQuery

MAX_TASK_BYTES = 4096
RETUNING_S = 6.0  # sensors ask for their site every 5 s
_SOLVING_S = 1.0
_RETAINED = 0.8  # of the captures' retention, that a task may last

_BODY = {"required": True, "content": {"application/json": {"schema": Task.model_json_schema()}}}
_FILES: dict[str, object] = {"content": {each: {} for each in MEDIA_TYPES.values()}}

router = APIRouter(tags=["tasks"])


@router.post(
    "/tasks",
    status_code=202,
    responses=problems(
        _404="Unknown site", _409="The site was replaced meanwhile", _413="The body is too large"
    ),
    openapi_extra={"requestBody": _BODY},
)
async def start_task(request: Request, site: SiteQuery = DEFAULT_SITE) -> TaskState:
    """Register the site's next version, with this band as its source, and sum its windows for `duration_s`.

    A task that is still listening ends now. The site stays tuned when the task has ended.
    """
    center = center_of(request)
    task, entry = validated(Task, await read_json(request, MAX_TASK_BYTES)), await center.site(site)
    if task.duration_s > (most_s := _RETAINED * center.settings.capture_retention_s):
        raise Refusal(422, f"duration_s: at most {most_s:g}; for more, raise FUSION_CAPTURE_RETENTION_S")
    try:
        tuned = await asyncio.to_thread(task.applied, entry.site)
    except SiteError as error:
        raise Refusal(422, str(error)) from None
    listen_s = task.duration_s
    if tuned != entry.site:
        before, entry, listen_s = entry.version, SiteVersion.of(tuned), listen_s + RETUNING_S
        if await center.store.sites.put(site, entry, [before], center.settings.max_sites) != "replaced":
            raise Refusal(409, f"site: {site!r} was replaced meanwhile; try again")
    wait_s = tuned.window_timeout_s + _SOLVING_S
    if state := await center.store.tasks.start(site, task, entry.version, listen_s, wait_s):
        return state
    raise UnknownSite(site)


@router.get("/tasks", responses=problems(_404="Unknown site"))
async def list_tasks(
    request: Request, site: SiteQuery = DEFAULT_SITE, limit: Annotated[int, Query(ge=1, le=100)] = 20
) -> list[TaskState]:
    """Newest first. The latest 100 are kept."""
    center = center_of(request)
    await center.site(site)
    return await center.store.tasks.latest(site, limit)


@router.get(
    "/tasks/{task}",
    response_model=TaskState,
    responses={200: _FILES, **problems(_404="Unknown site or task", _409="It has no answer to hand over")},
)
async def get_task(
    request: Request,
    task: Annotated[int, Path(ge=1, le=10**15)],
    site: SiteQuery = DEFAULT_SITE,
    format: Annotated[Literal["json"] | Handover, Query(description="html is a page to print")] = "json",
) -> TaskState | Response:
    """Ask again until it is `done` or `failed`. The other formats hand its answer over."""
    center = center_of(request)
    await center.site(site)
    if (state := await center.store.tasks.read(site, task)) is None:
        raise Refusal(404, f"task: the site {site!r} has no task {task}")
    if format == "json":
        return state
    if state.answer is None:
        raise Refusal(409, f"task: it has no answer; its status is {state.status}")
    entry = await center.store.sites.version(site, state.site_version)
    if entry is None:
        raise Refusal(409, "task: its version of the site is no longer kept; ask for json")
    try:
        text = "".join(handover(entry.site, state.answer, format))
    except OptionError as error:
        raise Refusal(422, str(error)) from None
    headers = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
    return Response(text, headers=headers, media_type=MEDIA_TYPES[format])
