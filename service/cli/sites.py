"""`fusion-center site`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from dlm import Site
from dlm.io.survey import check_site
from dlm.io.survey.findings import unclear_heights
from dlm.io.tables.options import Encoding
from fusion_store.calibrations import CalibrationState
from service.cli.remote import DEFAULT_URL, RemoteError, SiteName, Url, checked_id, command_group, request

POLL_INTERVAL_S = 0.25

app = command_group("Register, list, calibrate and delete sites, and see what they have learned.")


@app.command()
def put(
    file: Annotated[Path, typer.Argument(help="A site file.")],
    url: Url = DEFAULT_URL,
    site: SiteName = "default",
    correction: Annotated[
        bool, typer.Option("--correction", help="The last version was wrong: solve its kept windows again.")
    ] = False,
    encoding: Encoding = None,
) -> None:
    """Register a site file, or replace the site with it. Waveform files are read here and sent along.

    Example: fusion-center site put site.toml --site harbour
    """
    loaded = Site.load(file, encoding)
    if cause := unclear_heights(loaded):
        raise RemoteError(f"{file}: {cause}")
    for finding in check_site(loaded):
        print(finding, file=sys.stderr)
    path, query = f"/sites/{checked_id('--site', site)}", {"correction": True} if correction else {}
    response = request(url, "PUT", path, content=loaded.model_dump_json(), params=query)
    verb = "Registered" if response.status_code == 201 else "Replaced"
    sensors, sources = ", ".join(loaded.sensor_ids), ", ".join(loaded.source_ids) or "as reports name them"
    print(f"{verb} the site {site!r}: sensors {sensors}; sources {sources}")


@app.command("list")
def list_sites(url: Url = DEFAULT_URL) -> None:
    """Print the names of the registered sites.

    Example: fusion-center site list --url https://center.example.org
    """
    for name in request(url, "GET", "/sites").json():
        print(name)


@app.command()
def calibrate(
    url: Url = DEFAULT_URL,
    site: SiteName = "default",
    windows: Annotated[
        int | None, typer.Option(min=1, help="The most windows to use.  [default: 300]", show_default=False)
    ] = None,
    truth: Annotated[bool, typer.Option("--truth", help="Use the truth that was posted for them.")] = False,
) -> None:
    """Calibrate a site from its recent windows of a moving source, and register it as the next version.

    A worker does this, and goes on if you interrupt the command. With too little variety nothing changes.

    Example: fusion-center site calibrate --site hall --windows 500
    """
    path = f"/sites/{checked_id('--site', site)}/calibration"
    response = request(url, "POST", path, params={"truth": truth} | ({"windows": windows} if windows else {}))
    if sys.stderr.isatty():
        print(f"Waiting for a worker to calibrate the site {site!r}", file=sys.stderr)
    while (state := CalibrationState.model_validate_json(response.content)).status in ("queued", "running"):
        time.sleep(POLL_INTERVAL_S)
        response = request(url, "GET", path)
    if state.status == "failed":
        raise RemoteError(f"the site {site!r} was not calibrated: {state.reason}")
    print(state.summary)
    print(
        f"Calibrated the site {site!r} from {state.windows} windows, and registered it as version {state.version}"
    )


@app.command()
def learned(
    url: Url = DEFAULT_URL,
    site: SiteName = "default",
    adopt: Annotated[bool, typer.Option("--adopt", help="Register it as the site's next version.")] = False,
    reset: Annotated[bool, typer.Option("--reset", help="Forget it, and learn from new windows.")] = False,
) -> None:
    """Show what the center has learned of a site, and now solves its windows under.

    Example: fusion-center site learned --site hall --adopt
    """
    if adopt and reset:
        raise RemoteError("give --adopt or --reset, not both")
    path = f"/sites/{checked_id('--site', site)}/learned"
    if reset:
        request(url, "DELETE", path)
        print(f"The site {site!r} is solved as stated again")
        return
    state = request(url, "GET", path).json()
    if calibrated := state["stated_windows"] is not None:
        print(f"The site was calibrated from {state['stated_windows']} windows, so only changes are followed")
    if state["learned_at"]:
        print(
            f"Learned from {state['windows']} windows at {state['learned_at'][:19]}Z:",
            *state["summary"],
            sep="\n",
        )
    elif not calibrated:
        print(f"Nothing has been learned of the site {site!r} yet")
    if state["reason"]:
        print(f"The last run changed nothing: {state['reason']}")
    if adopt:
        print(f"Registered it as version {request(url, 'POST', f'{path}/adoption').json()['version']}")


@app.command()
def delete(
    name: Annotated[str | None, typer.Argument(help="The site's name.", show_default=False)] = None,
    site: Annotated[str | None, typer.Option(help="The same, as an option. FUSION_SITE is not read.")] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask on a terminal.")] = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Delete a site with its windows, results, tracks, floor plan and tokens. This cannot be undone.

    Example: fusion-center site delete hall
    """
    if name and site and name != site:
        raise RemoteError(f"name one site to delete, not both {name!r} and {site!r}")
    if not (name := name or site):
        raise RemoteError("name the site to delete; `fusion-center site list` shows them")
    path = f"/sites/{checked_id('site', name)}"
    if not yes and sys.stdin.isatty():
        request(url, "GET", f"{path}/status")  # a mistyped name is refused before the question
        if not typer.confirm(f"Delete the site {name!r} with all its results and tokens?", err=True):
            raise RemoteError("nothing was deleted")
    request(url, "DELETE", path)
    print(f"Deleted the site {name!r}")
