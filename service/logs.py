"""Structured logs: a message and named fields, as one JSON object or one line of text."""

import json
import logging
import math
import re
import sys
import threading
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TextIO

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}

SUM_INTERVAL_S = 10.0
_PER_WINDOW = {"window", "revision", "attempt"}
_FREE_TEXT = {"path", "detail", "reason"}
_WINDOW_OR_NUMBER = re.compile(
    r"(?<=window )'[^']*'|(?<=/windows/)[^/]+|(?<=/locations/)[^/]+|(?<![\w'])\d[\d.]*"
)


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if name not in _BUILT_IN}


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **_fields(record),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class TextFormatter(logging.Formatter):
    """Fields are quoted, so that a user's text can neither break the line nor steer the terminal."""

    def format(self, record: logging.LogRecord) -> str:
        fields = "".join(
            f" {name}={json.dumps(value, default=str)}" for name, value in _fields(record).items()
        )
        line = f"{self.formatTime(record, '%H:%M:%S')} {record.levelname:<7} {record.getMessage()}{fields}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


@dataclass
class _Run:
    """The lines of one kind that have been held back since the last that was written."""

    due: float
    repeats: int = 0
    last: logging.LogRecord | None = None


class SummingHandler(logging.StreamHandler[TextIO]):
    """Writes the first line of a kind at once, and then one an interval, whose `repeats` counts the rest.

    Lines are of one kind if they differ only in their window, or in the numbers within their text. Debug lines
    are all written.
    """

    def __init__(self, stream: TextIO | None = None, interval_s: float = SUM_INTERVAL_S) -> None:
        super().__init__(stream)
        self._interval_s = interval_s
        self._runs: dict[str, _Run] = {}
        self._finished = threading.Event()
        threading.Thread(target=self._keep_summing, daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.DEBUG:
            run = self._runs.setdefault(_kind(record), first := _Run(time.monotonic() + self._interval_s))
            if run is not first:
                run.repeats, run.last = run.repeats + 1, record
                return
        super().emit(record)

    def close(self) -> None:
        self._finished.set()
        self._write_sums(math.inf)
        super().close()

    def _keep_summing(self) -> None:
        while not self._finished.wait(self._interval_s / 10):
            self._write_sums(time.monotonic())

    def _write_sums(self, now: float) -> None:
        assert self.lock
        with self.lock:
            for kind, run in list(self._runs.items()):
                if run.due > now:
                    continue
                if run.last is None:
                    del self._runs[kind]
                else:
                    self._runs[kind] = _Run(now + self._interval_s)
                    super().emit(logging.makeLogRecord(vars(run.last) | {"repeats": run.repeats}))


def _kind(record: logging.LogRecord) -> str:
    fields = {
        name: _WINDOW_OR_NUMBER.sub("", str(value)) if name in _FREE_TEXT else value
        for name, value in _fields(record).items()
        if name not in _PER_WINDOW
    }
    return repr((record.name, record.getMessage(), record.exc_info and record.exc_info[0], fields))


def configuration(level: str, style: str) -> dict[str, Any]:
    """For `logging.config.dictConfig`, in this process and in its workers."""
    as_text = style == "text" or (style == "auto" and sys.stderr.isatty())
    formatter = TextFormatter if as_text else JsonFormatter
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"line": {"()": f"{__name__}.{formatter.__name__}"}},
        "handlers": {"stderr": {"class": f"{__name__}.SummingHandler", "formatter": "line"}},
        "root": {"level": "WARNING", "handlers": ["stderr"]},
        "loggers": {
            "fusion": {"level": level.upper()},
            # RQ reports an outage with a traceback every second; the supervisor reports it once.
            "rq.worker": {"level": "CRITICAL"},
            "rq.job": {"level": "WARNING"},
        },
    }
