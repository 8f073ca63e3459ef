"""How far `send` or `report` has got, on standard error if that is a terminal."""

import sys
from typing import Self

from rich import progress
from rich.console import Console
from rich.table import Column
from rich.text import Text

from sensor_client.delivery import Delivery


class _Counts(progress.ProgressColumn):
    """Read at each repaint, so that the line moves while `send` only waits for its spool to drain."""

    def __init__(self, delivery: Delivery, verb: str) -> None:
        super().__init__(Column(no_wrap=True))
        self.delivery, self.verb = delivery, verb

    def render(self, task: progress.Task) -> Text:
        counts = self.delivery.counts
        parts = [
            f"{task.completed:.0f} {self.verb}",
            f"{counts.delivered} delivered",
            f"{self.delivery.waiting} waiting",
        ]
        parts += [f"{lost} lost"] if (lost := counts.refused + counts.dropped) else []
        parts += ["center unavailable"] if self.delivery.is_held_up else []
        return Text(", ".join(parts))


class SendProgress:
    def __init__(self, sensor: str, delivery: Delivery, windows: int | None, verb: str = "cut") -> None:
        """`windows` is about how many will be cut, or None for a stream."""
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(20),
            _Counts(delivery, verb),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task(
            sensor, total=windows and windows + 1
        )  # at its total, the clock stops

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def advance(self) -> None:
        self._bar.advance(self._task)
