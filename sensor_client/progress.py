"""How far `send` has got, on standard error if that is a terminal."""

import sys
from typing import Self

from rich import progress
from rich.console import Console
from rich.table import Column
from rich.text import Text

from sensor_client.delivery import Delivery


class _Counts(progress.ProgressColumn):
    """Read at each repaint, so that the line moves while `send` only waits for its spool to drain."""

    delivery: Delivery | None = None

    def render(self, task: progress.Task) -> Text:
        if self.delivery is None or not task.completed:
            return Text(task.description)
        counts = self.delivery.counts
        parts = [
            f"{task.completed:.0f} cut",
            f"{counts.delivered} delivered",
            f"{self.delivery.waiting} waiting",
        ]
        parts += [f"{lost} lost"] if (lost := counts.refused + counts.dropped) else []
        parts += ["center unavailable"] if self.delivery.is_held_up else []
        return Text(", ".join(parts))


class Progress:
    def __init__(self, sensor: str) -> None:
        self._counts = _Counts(Column(no_wrap=True))
        self._bar = progress.Progress(
            progress.TextColumn("{task.fields[sensor]}", markup=False),
            progress.BarColumn(20),
            self._counts,
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task("starting; a first run compiles", total=None, sensor=sensor)

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def follow(self, delivery: Delivery, windows: int | None) -> None:
        """`windows` is about how many will be cut, or None for a stream."""
        self._counts.delivery = delivery
        self._bar.update(self._task, total=windows and windows + 1)  # at its total, the clock would stop

    def advance(self) -> None:
        self._bar.advance(self._task)
