"""The `fusion-center` command."""

import typer

from dlm.base.command import run
from service.cli import forward, history, launch, sites, tasks, tokens, watch

app = typer.Typer(
    help="Run a DLM fusion center, and talk to one.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(launch.serve)
app.command()(launch.worker)
app.command()(watch.watch)
app.command()(forward.forward)
app.command()(tasks.task)
app.add_typer(history.app, name="history")
app.add_typer(sites.app, name="site")
app.add_typer(tokens.app, name="token")


def main() -> None:
    run(app)
