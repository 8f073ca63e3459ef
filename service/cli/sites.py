"""`fusion-center site`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from dlm import Site
from dlm.io.survey import check_site
from service.cli.remote import DEFAULT_URL, RemoteError, SiteName, Url, checked_id, command_group, request

app = command_group("Register, list and delete sites.")


@app.command()
def put(
    file: Annotated[Path, typer.Argument(help="A site file.")],
    url: Url = DEFAULT_URL,
    site: SiteName = "default",
) -> None:
    """Register a site file, or replace the site with it. Waveform files are read here and sent along."""
    loaded = Site.load(file)
    for finding in check_site(loaded):
        print(finding, file=sys.stderr)
    response = request(url, "PUT", f"/sites/{checked_id('--site', site)}", content=loaded.model_dump_json())
    verb = "Registered" if response.status_code == 201 else "Replaced"
    sensors, sources = ", ".join(loaded.sensor_ids), ", ".join(loaded.source_ids)
    print(f"{verb} the site {site!r}: sensors {sensors}; sources {sources}")


@app.command("list")
def list_sites(url: Url = DEFAULT_URL) -> None:
    """Print the names of the registered sites."""
    for name in request(url, "GET", "/sites").json():
        print(name)


@app.command()
def delete(
    name: Annotated[str | None, typer.Argument(help="The site's name.", show_default=False)] = None,
    site: Annotated[str | None, typer.Option(envvar="FUSION_SITE", help="The same, as an option.")] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask on a terminal.")] = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Delete a site with its windows, results, tracks, floor plan and tokens. This cannot be undone."""
    if not (name := name or site):
        raise RemoteError("name the site to delete; `fusion-center site list` shows them")
    path = f"/sites/{checked_id('site', name)}"
    if not yes and sys.stdin.isatty():
        request(url, "GET", f"{path}/status")  # a mistyped name is refused before the question
        if not typer.confirm(f"Delete the site {name!r} with all its results and tokens?", err=True):
            raise RemoteError("nothing was deleted")
    request(url, "DELETE", path)
    print(f"Deleted the site {name!r}")
