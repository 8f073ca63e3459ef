"""`fusion-center site`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from dlm import Site
from dlm.io.survey import check_site
from service.cli.remote import DEFAULT_URL, SiteName, Url, checked_id, command_group, request

app = command_group("Register and list sites.")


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
