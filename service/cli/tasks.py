"""`fusion-center task`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from dlm.io.export.handover import MEDIA_TYPES
from dlm.model.result import Location
from fusion_store.tasks import TaskState
from service.cli.remote import DEFAULT_URL, RemoteError, SiteName, Url, checked_id, request

POLL_INTERVAL_S = 0.5
_PREFIXES = {"k": "e3", "M": "e6", "G": "e9"}


def _hertz(what: str, text: str) -> float:
    number = text.strip().removesuffix("Hz").strip()
    try:
        return float(number[:-1].strip() + _PREFIXES[number[-1]] if number[-1:] in _PREFIXES else number)
    except ValueError:
        raise RemoteError(f"{what}: {text!r} is not hertz, such as 433.92e6 or 433.92M") from None


def _line(place: Location) -> str:
    if place.x is None:
        return f"{place.source}: no position: {place.reason}"
    where = f"x {place.x:.2f}, y {place.y:.2f}" if place.lat is None else f"{place.lat:.6f}, {place.lon:.6f}"
    within = f", 95% within {place.ellipse.semi_major_m:.1f} m" if place.ellipse else ""
    return f"{place.source}: {place.quality} at {where}{within}" + (
        f" ({place.reason})" if place.reason else ""
    )


def task(
    frequency: Annotated[
        str | None, typer.Argument(help="In hertz, such as 433.92M. If absent, the site's own sources.")
    ] = None,
    bandwidth: Annotated[str | None, typer.Option(help="How wide the signal is, such as 200k.")] = None,
    duration: Annotated[float, typer.Option(help="Seconds to listen.")] = 30.0,
    output: Annotated[
        list[Path] | None,
        typer.Option("--output", "-o", help="Write a report: .html, .kml, .geojson or .json."),
    ] = None,
    number: Annotated[
        int | None, typer.Option("--id", min=1, help="Fetch this task, and start none.")
    ] = None,
    url: Url = DEFAULT_URL,
    site: SiteName = "default",
) -> None:
    """Retune the site's sensors, listen, and print one answer. The task goes on if you interrupt the command.

    Example: fusion-center task 433.92M --bandwidth 200k --duration 60 -o report.html
    """
    query, files = (
        {"site": checked_id("--site", site)},
        {each: each.suffix.lower()[1:] for each in output or ()},
    )
    for path, format in files.items():
        if format not in (*MEDIA_TYPES, "json") or not path.parent.is_dir():
            raise RemoteError(
                f"--output: {path} must end in .html, .kml, .geojson or .json, in a folder that exists"
            )
    if (frequency is None) != (bandwidth is None) or (number and frequency):
        raise RemoteError("give a frequency with --bandwidth; or neither, with or without --id")
    if number:
        response = request(url, "GET", f"/tasks/{number}", params=query)
    else:
        band = (
            {"frequency_hz": _hertz("frequency", frequency), "bandwidth_hz": _hertz("--bandwidth", bandwidth)}
            if frequency and bandwidth
            else {}
        )
        response = request(url, "POST", "/tasks", params=query, json=band | {"duration_s": duration})
    state = TaskState.model_validate_json(response.content)
    if state.status == "listening":
        print(f"Task {state.id} listens until {state.ends_at.astimezone():%H:%M:%S}", file=sys.stderr)
    while state.status not in ("done", "failed"):
        time.sleep(POLL_INTERVAL_S)
        state = TaskState.model_validate_json(request(url, "GET", f"/tasks/{state.id}", params=query).content)
    if state.answer is None:
        raise RemoteError(f"task {state.id} failed: {state.reason}")
    print(
        f"Task {state.id} summed {state.answer.windows} windows",
        *map(_line, state.answer.locations),
        sep="\n",
    )
    for sensor, cause in (
        dict.fromkeys(state.answer.missing_sensors, "it sent nothing") | state.answer.suspects
    ).items():
        print(f"warning: {sensor}: {cause}", file=sys.stderr)
    for path, format in files.items():
        path.write_bytes(request(url, "GET", f"/tasks/{state.id}", params=query | {"format": format}).content)
