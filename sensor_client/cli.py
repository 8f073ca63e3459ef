"""The `sensor_client` command."""

import logging
import signal

import typer

from dlm.base.command import run
from sensor_client.send import send
from sensor_client.simulator.command import simulate

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(simulate)
app.command()(send)


@app.callback()
def _commands() -> None:
    """Get samples, cancel their reflections (Stage 1), and deliver them to a fusion center."""


def _interrupt(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a parent that got the same Ctrl-C sends this next
    raise KeyboardInterrupt


def main() -> None:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("sensor_client").setLevel(logging.INFO)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    run(app)
