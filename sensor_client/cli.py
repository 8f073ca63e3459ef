"""The `sensor_client` command."""

import logging
import signal
import sys

import typer

from dlm.base.command import run
from sensor_client.cell.commands import nrppa, oai, ocudu
from sensor_client.report import report
from sensor_client.resend import resend
from sensor_client.send import send
from sensor_client.simulator.command import simulate

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(simulate)
app.command()(send)
app.command()(report)
app.command()(oai)
app.command()(ocudu)
app.command()(nrppa)
app.command()(resend)


@app.callback()
def _commands() -> None:
    """Get samples, cancel their reflections (Stage 1), and deliver them to a fusion center."""


class _Lines(logging.Handler):
    """It looks standard error up each time, since a progress bar stands in for it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr)


def _interrupt(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a parent that got the same Ctrl-C sends this next
    raise KeyboardInterrupt


def main() -> None:
    logging.basicConfig(format="%(message)s", handlers=[_Lines()])
    logging.getLogger("sensor_client").setLevel(logging.INFO)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    run(app)
