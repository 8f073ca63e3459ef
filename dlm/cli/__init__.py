"""The `dlm` command. Each module is one command, and imports what is slow only when it runs."""

import typer

from dlm.base.command import run
from dlm.cli import site
from dlm.cli.calibrate import calibrate
from dlm.cli.evaluate import evaluate
from dlm.cli.locate import locate

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(locate)
site.app.command()(calibrate)
app.add_typer(site.app, name="site")
app.command()(evaluate)


@app.callback()
def _commands() -> None:
    """Locate radio sources in multipath offline, with no service."""


def main() -> None:
    run(app)
