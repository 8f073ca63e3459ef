"""Options that the commands share."""

from pathlib import Path
from typing import Annotated

import typer

PATIENCE_S = 60.0

Url = Annotated[str, typer.Option(envvar="FUSION_URL", help="The fusion center.")]
SiteName = Annotated[str, typer.Option(envvar="FUSION_SITE", help="The site's name at the center.")]
SpoolFolder = Annotated[
    Path | None,
    typer.Option(
        envvar="FUSION_SPOOL",
        help="Folder for unsent captures.",
        show_default="~/.local/state/dlm-fusion/spool",
    ),
]
SpoolMegabytes = Annotated[
    int | None,
    typer.Option(
        envvar="FUSION_SPOOL_MB",
        min=1,
        help="Most megabytes of unsent captures, a sensor.",
        show_default="the disk's free room",
    ),
]
Patience = Annotated[
    float, typer.Option(min=0, help="Seconds to wait out an outage. A stream goes on while it lasts.")
]
